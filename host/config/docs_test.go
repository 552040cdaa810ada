package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/internal/testkit"
)

var (
	documentedKey = regexp.MustCompile("(?m)^\\| `([a-z_]+\\.[A-Za-z_.]+)` \\| ([^|]+) \\|")
	anySlot       = regexp.MustCompile(`^plugins\.(namespace|rbac|eviction)\.`)
)

func TestTheManualHasEveryKeyWithItsDefault(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testkit.Root(t), "docs", "config.md"))
	if err != nil {
		t.Fatal(err)
	}
	documented, defaults := map[string]string{}, ""
	for _, row := range documentedKey.FindAllStringSubmatch(string(page), -1) {
		documented[row[1]] = row[2]
		if value, literal := strings.CutPrefix(row[2], "`"); literal {
			defaults += fmt.Sprintf("%s = %s\n", row[1], strings.TrimSuffix(value, "`"))
		}
	}
	if got, want := parsed(t, defaults), parsed(t, ""); !reflect.DeepEqual(got, want) {
		t.Errorf("the documented defaults give\n%+v\nbut the real ones are\n%+v", got, want)
	}

	var walk func(key string, v reflect.Value)
	walk = func(key string, v reflect.Value) {
		if v.Kind() == reflect.Slice && v.Type().Elem().Kind() == reflect.Struct {
			v = reflect.Zero(v.Type().Elem())
		}
		given, listed := documented[anySlot.ReplaceAllString(key, "plugins.SLOT.")]
		switch {
		case listed && given == "none" && !v.IsZero():
			t.Errorf("docs/config.md gives %s no default, but it has %v", key, v)
		case listed:
		case v.Kind() != reflect.Struct:
			t.Errorf("docs/config.md lacks %s", key)
		default:
			for field, value := range v.Fields() {
				if name := field.Tag.Get("toml"); name != "" && name != "-" {
					walk(strings.TrimPrefix(key+"."+name, "."), value)
				}
			}
		}
	}
	walk("", reflect.ValueOf(*config.Default()))
}

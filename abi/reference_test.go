package abi

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

// The oracle's descriptor, plugin.proto and the manual must all have the same fields.
func TestTheThreeDescriptionsAgree(t *testing.T) {
	var compiled, source, manual []string
	for messages, i := schema(t), 0; i < messages.Len(); i++ {
		for fields, j := messages.Get(i).Fields(), 0; j < fields.Len(); j++ {
			compiled = append(compiled, fmt.Sprint(messages.Get(i).Name(), " ", fields.Get(j).Name(), " ", fields.Get(j).Number()))
		}
	}
	for _, m := range regexp.MustCompile(`(?ms)^message (\w+) \{(.*?)^\}`).FindAllStringSubmatch(read(t, "plugin.proto"), -1) {
		for _, f := range regexp.MustCompile(`(\w+) = (\d+);`).FindAllStringSubmatch(m[2], -1) {
			source = append(source, m[1]+" "+f[1]+" "+f[2])
		}
	}
	if !slices.Equal(compiled, source) {
		t.Fatal("testdata/plugin.binpb does not match plugin.proto; run `go generate ./abi`")
	}
	page := read(t, "../docs/abi.md")
	for _, m := range regexp.MustCompile("(?m)^\\| `([A-Z]\\w+)` \\|(.*)").FindAllStringSubmatch(page, -1) {
		for _, f := range regexp.MustCompile("(\\d+) `(\\w+)`").FindAllStringSubmatch(m[2], -1) {
			manual = append(manual, m[1]+" "+f[2]+" "+f[1])
		}
	}
	slices.Sort(source)
	if slices.Sort(manual); !slices.Equal(manual, source) {
		t.Errorf("docs/abi.md has the fields\n%q, and plugin.proto\n%q", manual, source)
	}

	request, decision := Request{Subject: Subject{ID: "kai"}, Action: Action{Name: "read"}}, Decision{Effect: Allow, Code: "ok"}
	example := fmt.Sprintf("request % x answer % x", request.Append(nil), decision.Append(nil))
	if !strings.Contains(strings.Join(strings.Fields(page), " "), example) {
		t.Errorf("the example in docs/abi.md should read %q", example)
	}
}

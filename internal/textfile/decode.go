package textfile

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
)

// UnknownKeyError is in the chain of Decode's error for a key without a field.
type UnknownKeyError struct {
	// Value is the key's value, and Path the key with the tables around it.
	Value *Value
	Path  string
	// Nearest is the valid key most like it.
	Nearest string
}

func (e *UnknownKeyError) Error() string {
	return fmt.Sprintf("unknown key %q: the nearest valid key is %q", e.Path, e.Nearest)
}

// Decode fills the struct, map or slice that out points to. Fields are named
// by their `toml` or `json` tag, in any letter case; one that the document
// lacks keeps its value. A field may also be a *Value, a json.RawMessage, an
// any, or an encoding.TextUnmarshaler. Unknown keys are errors.
func (v *Value) Decode(out any) error {
	target := reflect.ValueOf(out).Elem()
	return decoder{root: target.Type()}.decode(v, target, "")
}

type decoder struct{ root reflect.Type }

func (d decoder) decode(v *Value, out reflect.Value, path string) error {
	switch target := out.Addr().Interface().(type) {
	case **Value:
		*target = v
		return nil
	case *json.RawMessage:
		*target = v.JSON()
		return nil
	case *any:
		return json.Unmarshal(v.JSON(), target)
	case encoding.TextUnmarshaler:
		if v.Kind != String && v.Kind != Number {
			return mismatch(v, path, String)
		}
		if err := target.UnmarshalText([]byte(v.Text)); err != nil {
			return v.Errorf("%s: %w", path, err)
		}
		return nil
	}
	if v.Kind == Null {
		return nil
	}
	switch out.Kind() {
	case reflect.Pointer:
		out.Set(reflect.New(out.Type().Elem()))
		return d.decode(v, out.Elem(), path)
	case reflect.Struct:
		return d.fields(v, out, path)
	case reflect.Map:
		return d.entries(v, out, path)
	case reflect.Slice:
		return d.items(v, out, path)
	default:
		return scalar(v, out, path)
	}
}

func (d decoder) fields(v *Value, out reflect.Value, path string) error {
	if v.Kind != Map {
		return mismatch(v, path, Map)
	}
	seen := make([]int, out.NumField())
	for _, item := range v.Items {
		i := fieldIndex(out.Type(), item.Key)
		if i < 0 {
			return item.Errorf("%w", &UnknownKeyError{item, join(path, item.Key), d.nearestKey(out.Type(), path, item.Key)})
		}
		if seen[i] != 0 {
			return item.Errorf("%s is already set on line %d: keep one", join(path, item.Key), seen[i])
		}
		seen[i] = item.Line
		if err := d.decode(item, out.Field(i), join(path, keyOf(out.Type().Field(i)))); err != nil {
			return err
		}
	}
	return nil
}

func (d decoder) entries(v *Value, out reflect.Value, path string) error {
	if v.Kind != Map {
		return mismatch(v, path, Map)
	}
	out.Set(reflect.MakeMapWithSize(out.Type(), len(v.Items)))
	for _, item := range v.Items {
		entry := reflect.New(out.Type().Elem()).Elem()
		if err := d.decode(item, entry, join(path, item.Key)); err != nil {
			return err
		}
		out.SetMapIndex(reflect.ValueOf(item.Key).Convert(out.Type().Key()), entry)
	}
	return nil
}

func (d decoder) items(v *Value, out reflect.Value, path string) error {
	items := v.Items
	switch {
	case v.Kind == String && out.Type().Elem().Kind() == reflect.String && !strings.Contains(v.Text, ","):
		items = []*Value{v} // one name can only mean a list of one
	case v.Kind != List:
		return mismatch(v, path, List)
	}
	out.Set(reflect.MakeSlice(out.Type(), len(items), len(items)))
	for i, item := range items {
		if err := d.decode(item, out.Index(i), path); err != nil {
			return err
		}
	}
	return nil
}

// wholeNumber is what can mean only one thing in quotes, unlike "1.000".
var wholeNumber = regexp.MustCompile(`^(0|[1-9]\d*)$`)

func scalar(v *Value, out reflect.Value, path string) error {
	switch word := strings.ToLower(strings.TrimSpace(v.Text)); {
	case out.Kind() == reflect.String && v.Kind == String:
		out.SetString(v.Text)
	case out.Kind() == reflect.String && v.bare != "":
		out.SetString(v.bare)
	case out.Kind() == reflect.String:
		return mismatch(v, path, String)
	case out.Kind() == reflect.Bool && (word == "true" || word == "false"):
		out.SetBool(word == "true")
	case out.Kind() == reflect.Bool:
		return mismatch(v, path, Bool)
	case v.Kind != Number && !wholeNumber.MatchString(v.Text):
		return mismatch(v, path, Number)
	default:
		if err := setNumber(out, v.Text); err != nil {
			return v.Errorf("%s: %s %w", path, v.Text, err)
		}
	}
	return nil
}

func setNumber(out reflect.Value, text string) error {
	f, err := strconv.ParseFloat(text, 64)
	switch {
	case err == nil && out.CanFloat():
		out.SetFloat(f)
	case err == nil && f != math.Trunc(f):
		return errors.New("is not a whole number")
	case err != nil || math.Abs(f) > 1<<53:
		return errors.New("is out of range")
	case out.CanInt() && !out.OverflowInt(int64(f)):
		out.SetInt(int64(f))
	case out.CanUint() && f >= 0 && !out.OverflowUint(uint64(f)):
		out.SetUint(uint64(f))
	default:
		return errors.New("is out of range")
	}
	return nil
}

func mismatch(v *Value, path string, want Kind) error {
	if path == "" {
		path = "the file"
	}
	return v.Errorf("%s must be %s, not %s", path, want, v.Kind)
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

// keyOf returns the key that fills a field, or "" if none does.
func keyOf(f reflect.StructField) string {
	tag, ok := f.Tag.Lookup("toml")
	if !ok {
		tag = f.Tag.Get("json")
	}
	if key, _, _ := strings.Cut(tag, ","); key != "-" {
		return key
	}
	return ""
}

func fieldIndex(t reflect.Type, key string) int {
	for i := range t.NumField() {
		if name := keyOf(t.Field(i)); name != "" && strings.EqualFold(name, key) {
			return i
		}
	}
	return -1
}

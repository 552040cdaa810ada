package sdk

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// ParseConfig decodes JSON into the value that config points to, as
// encoding/json does but strictly, because a slip must never turn protection
// off. It refuses an unknown key, and null (in YAML, a key with no value) for
// anything but an interface or a json.RawMessage. The error names the place.
//
// The SDK calls it before a policy's constructor. Call it yourself in tests,
// and from an UnmarshalJSON method that should be as strict.
func ParseConfig(data []byte, config any) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(config)
	if _, more := decoder.Token(); err == nil && !errors.Is(more, io.EOF) {
		return errors.New("there is text after the JSON value")
	}
	if err == nil && !bytes.Contains(data, []byte("null")) {
		return nil
	}
	t := reflect.TypeOf(config)
	if !json.Valid(data) || t == nil || t.Kind() != reflect.Pointer {
		return fmt.Errorf("the config does not decode: %w", err)
	}
	// encoding/json does not say where. Only now is the slower walk worth it.
	if found := check(bytes.TrimSpace(data), t.Elem(), ""); found != nil {
		return found
	}
	return err
}

// check finds the first fault in data, which is meant to become a t.
func check(data json.RawMessage, t reflect.Type, path string) error {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	target := reflect.New(t).Interface()
	if _, raw := target.(*json.RawMessage); raw || t.Kind() == reflect.Interface {
		return nil
	}
	if string(data) == "null" {
		return at(path, errors.New("has no value; give it one, or remove it"))
	}
	switch target.(type) {
	case json.Unmarshaler, encoding.TextUnmarshaler:
		return at(path, json.Unmarshal(data, target))
	}
	switch kind := t.Kind(); {
	case data[0] == '{' && (kind == reflect.Struct || kind == reflect.Map):
		return checkObject(data, t, path)
	case data[0] == '[' && kind == reflect.Slice:
		return checkList(data, t.Elem(), path)
	case json.Unmarshal(data, target) != nil:
		return at(path, fmt.Errorf("must be %s, not %s", wanted(kind), found(data)))
	}
	return nil
}

func checkList(data json.RawMessage, element reflect.Type, path string) error {
	var list []json.RawMessage
	if err := json.Unmarshal(data, &list); err != nil {
		return at(path, err)
	}
	for i, item := range list {
		if err := check(item, element, path+"["+strconv.Itoa(i)+"]"); err != nil {
			return err
		}
	}
	return nil
}

func checkObject(data json.RawMessage, t reflect.Type, path string) error {
	var object map[string]json.RawMessage
	if err := json.Unmarshal(data, &object); err != nil {
		return at(path, err)
	}
	fields := map[string]reflect.Type{}
	if t.Kind() == reflect.Struct {
		addFields(fields, t)
	}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		field, ok := fields[strings.ToLower(key)]
		if t.Kind() == reflect.Map {
			field, ok = t.Elem(), true
		}
		if !ok {
			return at(path, unknownKey(key, slices.Sorted(maps.Keys(fields))))
		}
		if err := check(object[key], field, strings.TrimPrefix(path+"."+key, ".")); err != nil {
			return err
		}
	}
	return nil
}

// addFields lists a struct's keys in lower case, since encoding/json ignores case.
func addFields(fields map[string]reflect.Type, t reflect.Type) {
	for i := range t.NumField() {
		f := t.Field(i)
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		inner := f.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		switch {
		case f.Anonymous && name == "" && inner.Kind() == reflect.Struct:
			addFields(fields, inner)
		case name == "-" || !f.IsExported():
		case name == "":
			fields[strings.ToLower(f.Name)] = f.Type
		default:
			fields[strings.ToLower(name)] = f.Type
		}
	}
}

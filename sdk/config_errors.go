package sdk

import (
	"fmt"
	"reflect"
	"strings"
)

func at(path string, err error) error {
	if err == nil || path == "" {
		return err
	}
	return fmt.Errorf("%s: %w", path, err)
}

func unknownKey(key string, known []string) error {
	if len(known) == 0 {
		return fmt.Errorf("unknown key %q; no keys belong here", key)
	}
	nearest, best := "", max(2, len(key)/3)+1
	for _, name := range known {
		if d := distance(strings.ToLower(key), name); d < best {
			nearest, best = name, d
		}
	}
	if nearest != "" {
		return fmt.Errorf("unknown key %q; did you mean %q?", key, nearest)
	}
	return fmt.Errorf("unknown key %q; the keys are %s", key, strings.Join(known, ", "))
}

// distance counts the edits that turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}

func wanted(kind reflect.Kind) string {
	switch kind {
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "a string"
	case reflect.Float32, reflect.Float64:
		return "a number"
	case reflect.Slice, reflect.Array:
		return "a list"
	case reflect.Struct, reflect.Map:
		return "a map"
	default:
		return "a whole number that fits " + kind.String()
	}
}

// found describes a JSON value. It quotes no string, which could be long or secret.
func found(data []byte) string {
	switch data[0] {
	case '{':
		return "a map"
	case '[':
		return "a list"
	case '"':
		return "a string"
	default:
		return string(data)
	}
}

package cases

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/textfile"
)

// What a case can expect in place of an answer.
const (
	configError = "config_error"
	faultCode   = "fault"
)

// format is how one slot's cases are written.
type format struct {
	parse func(input *textfile.Value) (question, error)
	// fields reads each key of `expect` into the spelling that answer uses.
	fields map[string]speller
}

type speller func(name string, v *textfile.Value) ([]field, error)

var formats = map[abi.Slot]format{
	abi.SlotRBAC: {parseRequest, map[string]speller{
		"effect": anEffect, "code": aText, "reason": aText,
		"evaluated": aSet, "matched": aSet, "denied": aSet, "outputs": members(spell),
	}},
	abi.SlotNamespace: {parseNamespaceRequest, map[string]speller{"readable": aSet, "writable": aSet, "default": aText}},
	abi.SlotEviction:  {parseEvictionRequest, map[string]speller{"order": aList, "keep": aSet, "scores": members(spellScore)}},
}

func parseExpect(f format, expect *textfile.Value) (all []field, err error) {
	for _, item := range expect.Items {
		key := strings.ToLower(item.Key)
		read := f.fields[key]
		if key == configError || key == faultCode {
			if len(expect.Items) > 1 || item.Kind != textfile.String || item.Text == "" {
				return nil, item.Errorf("%s takes some text, and then there is no answer to expect anything else of", key)
			}
			return []field{{key, item.Text}}, nil
		}
		if read == nil {
			known := append(slices.Sorted(maps.Keys(f.fields)), configError, faultCode)
			return nil, item.Errorf("unknown key %q: the nearest valid key is %q", "expect."+item.Key, textfile.Nearest(key, known))
		}
		if item.Kind == textfile.Null {
			return nil, item.Errorf(`expect.%s has no value; an empty one is "" or []`, key)
		}
		fields, err := read(key, item)
		if err != nil {
			return nil, err
		}
		all = append(all, fields...)
	}
	return all, nil
}

func spell(v any) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(v) // v came from JSON, or from the decoder, which refuses NaN
	return strings.TrimSpace(text.String())
}

func spellList(names []string) string { return spell(append([]string{}, names...)) }

func spellSet(names []string) string {
	return spellList(slices.Compact(slices.Sorted(slices.Values(names))))
}

func aText(name string, v *textfile.Value) ([]field, error) {
	var text string
	err := v.Decode(&text)
	return []field{{name, spell(text)}}, err
}

func aList(name string, v *textfile.Value) ([]field, error) {
	var names []string
	err := v.Decode(&names)
	return []field{{name, spellList(names)}}, err
}

func aSet(name string, v *textfile.Value) ([]field, error) {
	var names []string
	err := v.Decode(&names)
	return []field{{name, spellSet(names)}}, err
}

// members makes a field of each entry of a table, so that a case need not list all.
func members(spell func(any) string) speller {
	return func(name string, v *textfile.Value) (fields []field, err error) {
		if v.Kind != textfile.Map || len(v.Items) == 0 {
			return nil, v.Errorf("expect.%s must be a table with at least one entry", name)
		}
		for _, item := range v.Items {
			var value any
			if err := item.Decode(&value); err != nil {
				return nil, err
			}
			fields = append(fields, field{name + "." + item.Key, spell(value)})
		}
		return fields, nil
	}
}

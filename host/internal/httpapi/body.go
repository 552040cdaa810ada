package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
)

const maxBody = 1 << 20

// readBody returns a request's JSON object. Insisting on the content type
// also keeps out web forms, which cannot send it.
func readBody(w http.ResponseWriter, r *http.Request) (abi.Attrs, error) {
	if kind, _, err := mime.ParseMediaType(r.Header.Get("Content-Type")); err != nil || kind != "application/json" {
		return nil, fault.Invalid("Content-Type", "must be application/json")
	}
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if _, tooBig := errors.AsType[*http.MaxBytesError](err); tooBig {
		return nil, fault.Invalid("body", "is larger than the limit of %d bytes: send smaller batches", maxBody)
	} else if err != nil {
		return nil, fault.Invalid("body", "did not arrive whole: %w", err)
	}
	return parseObject(data)
}

// parseObject is stricter than json.Unmarshal, which mends bad UTF-8, lets the
// last of two equal names win, and matches fields in any letter case. A gateway
// that read such a request differently would be answered about something else.
func parseObject(data []byte) (abi.Attrs, error) {
	if !utf8.Valid(data) {
		return nil, fault.Invalid("body", "is not valid UTF-8")
	}
	dec := json.NewDecoder(bytes.NewReader(data))
	v, err := parseValue(dec, 0)
	switch {
	case errors.Is(err, io.EOF):
		return nil, fault.Invalid("body", "is empty or cut short: send one JSON object")
	case err != nil:
		return nil, fault.Invalid("body", "is not valid JSON: %w", err)
	case v.Kind() != abi.KindMap:
		return nil, fault.Invalid("body", "must be a JSON object")
	}
	if _, err := dec.Token(); !errors.Is(err, io.EOF) {
		return nil, fault.Invalid("body", "has text after its JSON object")
	}
	return v.Map(), nil
}

func parseValue(dec *json.Decoder, depth int) (abi.Value, error) {
	token, err := dec.Token()
	if err != nil {
		return abi.Value{}, err
	}
	open, nested := token.(json.Delim)
	if !nested {
		return abi.FromAny(token)
	}
	if depth == abi.MaxDepth {
		return abi.Value{}, fmt.Errorf("it nests more than %d deep", abi.MaxDepth)
	}

	var list []abi.Value
	var attrs abi.Attrs
	for dec.More() {
		if open == '{' {
			if token, err = dec.Token(); err != nil {
				return abi.Value{}, err
			}
		}
		v, err := parseValue(dec, depth+1)
		if err != nil {
			return v, err
		}
		if key, named := token.(string); named {
			attrs = append(attrs, abi.Attr{Key: key, Value: v})
		} else {
			list = append(list, v)
		}
	}
	if _, err := dec.Token(); err != nil { // the closing bracket
		return abi.Value{}, err
	}
	if open == '[' {
		return abi.List(list...), nil
	}
	slices.SortFunc(attrs, func(a, b abi.Attr) int { return strings.Compare(a.Key, b.Key) })
	for i := 1; i < len(attrs); i++ {
		if attrs[i].Key == attrs[i-1].Key {
			return abi.Value{}, fmt.Errorf("the name %.64q stands twice in one object", attrs[i].Key)
		}
	}
	return abi.Map(attrs...), nil
}

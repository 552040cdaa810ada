package httpapi

import (
	"encoding/json"
	"reflect"
	"testing"

	"github.com/cortex-host/cortex/abi"
)

// Whatever parseObject accepts, encoding/json reads in the same way, and a
// guest can decode.
func FuzzParseObject(f *testing.F) {
	for _, seed := range []string{
		`{}`, `{"a":[1,"b",null,{"c":true},[]],"":-2.5e3}`, `{"a":"\u00e9\n"}`, `{"a":1,}`, `{"a":1]`, `{"a" 1}`, `{1:2}`, `[}`, `{"a":1e999}`, `{} {}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := parseObject(data)
		if err != nil {
			return
		}
		var want map[string]any
		if err := json.Unmarshal(data, &want); err != nil || !reflect.DeepEqual(got.Any(), want) {
			t.Fatalf("got %v; encoding/json gives %v, %v", got.Any(), want, err)
		}
		var decoder abi.Decoder
		if _, _, err := decoder.Request((&abi.Request{Context: got}).Append(nil), &abi.Request{}); err != nil {
			t.Fatal(err)
		}
	})
}

package abi

import (
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"testing"
)

func TestValuesKeepTheirJSONTypes(t *testing.T) {
	var want any
	if err := json.Unmarshal([]byte(`{"z":null,"b":false,"n":0,"s":"","l":[1,"1",[],{}],"m":{"t":true}}`), &want); err != nil {
		t.Fatal(err)
	}
	v, err := FromAny(want)
	if err != nil {
		t.Fatal(err)
	}
	if got := v.Any(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if attrs := v.Map(); attrs[0].Key != "b" || !attrs.Get("m").Map().Get("t").Bool() || attrs.Get("absent").Kind() != KindNull {
		t.Errorf("got %+v", attrs)
	}
}

func TestTheFirstOfTwoKeysCounts(t *testing.T) {
	attrs := Attrs{{"k", Number(1)}, {"k", Number(2)}}
	if attrs.Get("k").Number() != 1 || attrs.Any()["k"] != 1.0 {
		t.Errorf("Get gives %v and Any %v", attrs.Get("k"), attrs.Any())
	}
}

// What FromAny lets into a request, the guest must be able to decode.
func TestFromAnyHasTheDecodersLimits(t *testing.T) {
	for depth, want := range map[int]error{MaxDepth: nil, MaxDepth + 1: errDepth} {
		attrs := Attrs{{"k", nested(depth)}}
		_, converted := FromAny(attrs.Any())
		_, _, decoded := new(Decoder).Request((&Request{Context: attrs}).Append(nil), new(Request))
		if !errors.Is(converted, want) || !errors.Is(decoded, want) {
			t.Errorf("depth %d: FromAny says %v and the decoder %v; want %v", depth, converted, decoded, want)
		}
	}
	for _, bad := range []any{math.NaN(), []any{math.Inf(1)}, json.Number("1e999"), struct{}{}} {
		if _, err := FromAny(bad); err == nil {
			t.Errorf("FromAny accepts %v", bad)
		}
	}
}

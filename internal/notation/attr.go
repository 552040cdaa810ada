package notation

import (
	"encoding/json"
	"errors"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"
)

// AddAttr adds key=value or key:=JSON to a Struct, which it makes if need be.
// A value is text unless it is true, false, a list or an object: ids and phone
// numbers look like numbers and are not. A repeated key makes a list.
func AddAttr(to **structpb.Struct, pair string) error {
	key, text, ok := strings.Cut(pair, "=")
	key, typed := strings.CutSuffix(key, ":")
	if !ok || key == "" {
		return errors.New("write it as key=value, or key:=JSON")
	}
	value := structpb.NewStringValue(text)
	structured := (strings.HasPrefix(text, "[") || strings.HasPrefix(text, "{")) && json.Valid([]byte(text))
	if typed || structured || text == "true" || text == "false" {
		if err := value.UnmarshalJSON([]byte(text)); err != nil {
			return errors.New("the value is not JSON, or has a key twice")
		}
	}
	if *to == nil {
		*to = &structpb.Struct{Fields: map[string]*structpb.Value{}}
	}
	fields := (*to).GetFields()
	switch earlier := fields[key]; {
	case earlier == nil:
		fields[key] = value
	case earlier.GetListValue() != nil:
		earlier.GetListValue().Values = append(earlier.GetListValue().GetValues(), value)
	default:
		fields[key] = structpb.NewListValue(&structpb.ListValue{Values: []*structpb.Value{earlier, value}})
	}
	return nil
}

package console

import (
	"encoding/json"
	"fmt"
	"html/template"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"
)

// formats all return plain strings, which the templates escape.
var formats = template.FuncMap{
	"join":    func(list []string) string { return strings.Join(list, ", ") },
	"words":   func(name string) string { return strings.ReplaceAll(name, "_", " ") },
	"percent": func(share float64) string { return strconv.FormatFloat(100*share, 'f', 1, 64) + "%" },
	"hash":    func(hex string) string { return hex[:min(12, len(hex))] },
	"short":   short,
	"when":    when,
	"count":   count,
	"latency": latency,
	"json":    jsonText,
	"value":   valueText,
}

// short cuts an id to its random end, as the CLI's tables do.
func short(text string) string {
	if len(text) == 36 && uuid.Validate(text) == nil {
		return text[24:]
	}
	return text
}

func when(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Format(time.DateTime)
}

func count(n uint64) string {
	digits := strconv.FormatUint(n, 10)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func latency(ns int64) string {
	value := float64(ns)
	for _, unit := range []string{"ns", "µs", "ms"} {
		if value < 999.5 {
			return fmt.Sprintf("%.3g %s", value, unit)
		}
		value /= 1000
	}
	return fmt.Sprintf("%.1f s", value)
}

func jsonText(v any) (string, error) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v)
	return strings.TrimSpace(text.String()), err
}

// valueText shows a string bare, so that a body keeps its lines.
func valueText(v *structpb.Value) (string, error) {
	if text, ok := v.GetKind().(*structpb.Value_StringValue); ok {
		return text.StringValue, nil
	}
	return jsonText(v.AsInterface())
}

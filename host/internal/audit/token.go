package audit

import (
	"encoding/base64"
	"encoding/json"
	"math"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const noEnd = math.MaxInt64

// encodePosition returns a page or resume token, and "" for no position.
func encodePosition(at position) string {
	if len(at) == 0 {
		return ""
	}
	bounds := make(map[string][2]uint64, len(at))
	for stream, span := range at {
		bounds[stream] = [2]uint64{span.First, span.Last}
	}
	data, _ := json.Marshal(bounds) // numbers always encode
	return base64.RawURLEncoding.EncodeToString(data)
}

// decodePosition needs no signature: a made-up token only narrows a scan.
func decodePosition(field, token string) (position, error) {
	var bounds map[string][2]uint64
	data, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil || json.Unmarshal(data, &bounds) != nil || len(bounds) == 0 {
		return nil, fault.Invalid(field, "is not one that this call gave out: start again without it")
	}
	at := position{}
	for stream, span := range bounds {
		at[stream] = storage.LogSpan{First: span[0], Last: span[1]}
	}
	return at, nil
}

// within returns the part of a position that the log holds.
func within(at, log position) position {
	both := position{}
	for stream, held := range log {
		if span, ok := at[stream]; ok {
			both[stream] = storage.LogSpan{First: max(span.First, held.First), Last: min(span.Last, held.Last)}
		}
	}
	return both
}

// after returns all that will follow a position.
func after(at position) position {
	later := position{}
	for stream, span := range at {
		later[stream] = storage.LogSpan{First: span.Last + 1, Last: noEnd}
	}
	return later
}

package audit

import "context"

// Sink receives a copy of the log.
type Sink interface {
	// Write takes the JSON of consecutive records of one stream, oldest first.
	// Once it returns nil they are not offered again, unless the host stops
	// before it has saved its place. After an error they are offered again. It
	// is never called twice at once, and should return when ctx ends.
	Write(ctx context.Context, records [][]byte) error
}

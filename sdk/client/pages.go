package client

import (
	"errors"
	"io"
	"iter"
)

// pageSize is the most that one page asks for. A host may answer with fewer.
const pageSize = 500

// Pages turns any paged list call into one sequence of at most limit items; a
// limit of 0 means all. fetch gets page_size and page_token, and returns the
// items and next_page_token. An error is the sequence's last element.
func Pages[T any, Size int32 | uint32](limit int, fetch func(size Size, token string) ([]T, string, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for token, seen := "", 0; ; {
			size := Size(pageSize)
			if limit > 0 && limit-seen < pageSize {
				size = Size(limit - seen)
			}
			items, next, err := fetch(size, token)
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, item := range items {
				if seen++; !yield(item, nil) || seen == limit {
					return
				}
			}
			// An empty page is not the end: a policy may have hidden all of it.
			if token = next; token == "" {
				return
			}
		}
	}
}

// Received turns a server stream's Recv method into a sequence. An error is
// its last element. To leave early, also cancel the stream's context.
func Received[T any](recv func() (T, error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for {
			item, err := recv()
			if errors.Is(err, io.EOF) || !yield(item, err) || err != nil {
				return
			}
		}
	}
}

package abi

import (
	"errors"
	"strings"
	"time"
)

// What a well-formed answer can still get wrong. Any other error from a
// Decoder means that the bytes are malformed.
var (
	ErrCount = errors.New("the answers do not match the questions in number")
	ErrNaN   = errors.New("a number is NaN or infinite")
)

// Decoder reads messages. The zero value is ready; it serves one goroutine at
// a time.
//
// Its methods overwrite the whole destination and reuse the slices in it, so
// pass a fresh one to keep an earlier result. After an error the destination
// holds nothing of use. Requests, which a guest decodes, borrow their strings
// from the input. Answers, which the host decodes, share nothing with it.
type Decoder struct {
	texts  map[string]string
	offset int
	zone   *time.Location
}

// Bounds on the answers whose text a Decoder remembers.
const (
	maxTexts      = 1024
	maxTextLength = 512
)

// own returns an immutable copy of an answer, for its strings to point into.
// Policies repeat themselves, so the copy is usually one made earlier.
func (d *Decoder) own(borrowed string) string {
	if len(borrowed) > maxTextLength {
		return strings.Clone(borrowed)
	}
	if s, ok := d.texts[borrowed]; ok {
		return s
	}
	if d.texts == nil {
		d.texts = map[string]string{}
	} else if len(d.texts) == maxTexts {
		clear(d.texts)
	}
	s := strings.Clone(borrowed)
	d.texts[s] = s
	return s
}

// local puts t in the zone of a zigzag-encoded UTC offset.
func (d *Decoder) local(t time.Time, zigzag uint64) time.Time {
	offset := int(int32(uint32(zigzag)>>1) ^ -int32(zigzag&1))
	if offset == 0 || t.IsZero() {
		return t
	}
	if offset != d.offset {
		d.offset, d.zone = offset, time.FixedZone("", offset)
	}
	return t.In(d.zone)
}

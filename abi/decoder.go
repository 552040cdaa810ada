package abi

import (
	"errors"
	"strings"
	"time"
	"unicode/utf8"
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
	reader  reader
	answers map[string]answer
	strays  int
	offset  int
	zone    *time.Location
}

// Bounds on the answers whose text a Decoder remembers.
const (
	maxAnswers      = 1024
	maxAnswerLength = 512
	// Once it is full, it starts afresh only after this many other answers, so
	// that a policy with very many does not pay for remembering each.
	maxStrays = 32 * maxAnswers
)

// answer is an immutable copy of what a guest wrote, for strings to point into.
type answer struct {
	text string
	// ascii spares each string in it the check for UTF-8.
	ascii bool
}

// openAnswer starts on a copy of an answer. Policies repeat themselves, so the
// copy is usually one made earlier.
func (d *Decoder) openAnswer(borrowed string) *reader {
	if len(borrowed) > maxAnswerLength {
		return d.reader.open(strings.Clone(borrowed), true)
	}
	a, ok := d.answers[borrowed]
	if !ok {
		if len(d.answers) == maxAnswers && d.strays < maxStrays {
			d.strays++
			return d.reader.open(strings.Clone(borrowed), true)
		}
		if d.answers == nil || len(d.answers) == maxAnswers {
			d.answers, d.strays = map[string]answer{}, 0
		}
		a.text = strings.Clone(borrowed)
		a.ascii = !strings.ContainsFunc(a.text, func(c rune) bool { return c >= utf8.RuneSelf })
		d.answers[a.text] = a
	}
	return d.reader.open(a.text, !a.ascii)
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

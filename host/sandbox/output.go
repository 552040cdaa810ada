package sandbox

import (
	"bytes"
	"strconv"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/hashicorp/go-hclog"
	"golang.org/x/time/rate"
)

const (
	// maxOutputBytes bounds what one call prints and logs. Past it the call fails.
	maxOutputBytes = 256 << 10
	// maxLineBytes bounds a line of the log and a quote in a Fault. The rest is cut.
	maxLineBytes = 1024
	// Lines past this rate are counted and dropped, for all instances together.
	linesPerSecond = 10
	lineBurst      = 100
)

// guestLog carries one plugin's lines to the host's log at a bounded rate.
type guestLog struct {
	logger hclog.Logger
	// Faults have their own allowance, so that chatter cannot crowd them out.
	lines, faults *rate.Limiter
	dropped       atomic.Uint64
}

func newGuestLog(logger hclog.Logger) *guestLog {
	return &guestLog{logger: logger, lines: rate.NewLimiter(linesPerSecond, lineBurst), faults: rate.NewLimiter(1, 10)}
}

func (g *guestLog) line(level hclog.Level, text []byte) {
	if level < g.logger.GetLevel() {
		return
	}
	if !g.lines.Allow() {
		g.dropped.Add(1)
		return
	}
	// The text is a value, not the message, so it cannot pass for the host's own.
	g.logger.Log(level, "policy says", "text", printable(string(text[:min(len(text), maxLineBytes+1)])))
}

func (g *guestLog) fault(f *Fault) {
	if g.faults.Allow() {
		g.logger.Error("policy failed", "code", f.Code, "error", f.Message)
	}
}

// output gathers what an instance writes during one call.
type output struct {
	log      *guestLog
	written  int
	line     []byte
	panicked string
}

// logCall is the import cortex.log.
func (in *instance) logCall(stack []uint64) {
	levels := [...]hclog.Level{hclog.Debug, hclog.Info, hclog.Warn, hclog.Error}
	text := in.view(stack[1], arg(stack, 2))
	in.output.count(len(text) + 1)
	in.output.log.line(levels[min(arg(stack, 0), uint64(len(levels)-1))], text)
}

func (o *output) count(n int) {
	if o.written += min(n, maxOutputBytes+1); o.written > maxOutputBytes {
		stop(CodeOutput, "the policy printed over %d KiB in one call; print less", maxOutputBytes>>10)
	}
}

// print takes the guest's standard output or error.
func (o *output) print(data []byte) {
	o.count(len(data))
	for len(data) > 0 {
		text, rest, whole := bytes.Cut(data, []byte{'\n'})
		o.line = append(o.line, text[:min(len(text), maxLineBytes+1-len(o.line))]...)
		if whole {
			o.flush()
		}
		data = rest
	}
}

func (o *output) flush() {
	if len(o.line) == 0 {
		return
	}
	if o.panicked == "" && (bytes.HasPrefix(o.line, []byte("panic: ")) || bytes.HasPrefix(o.line, []byte("fatal error: "))) {
		o.panicked = printable(string(o.line))
	}
	level := hclog.Info
	if o.panicked != "" {
		level = hclog.Error // The stack trace follows.
	}
	o.log.line(level, o.line)
	o.line = o.line[:0]
}

// finish ends a call and returns the panic message that it printed, if any.
func (o *output) finish() (panicked string) {
	o.flush()
	panicked = o.panicked
	o.written, o.panicked = 0, ""
	return panicked
}

// printable makes a guest's text one short line that is safe in a terminal.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if b.Len() >= maxLineBytes {
			return b.String() + "..."
		}
		switch {
		case r == '\t':
			b.WriteByte(' ')
		case r == utf8.RuneError || strconv.IsPrint(r):
			b.WriteRune(r)
		default:
			quoted := strconv.QuoteRune(r)
			b.WriteString(quoted[1 : len(quoted)-1])
		}
	}
	return b.String()
}

package sdk

import "fmt"

// Level is how much a log line matters.
type Level uint32

// The levels.
const (
	Debug Level = iota
	Info
	Warn
	Error
)

// Logf writes a line to the host's log, or to the terminal under `cortex
// plugin test` and `go test`. The host cuts long lines and drops a flood.
func Logf(level Level, format string, args ...any) {
	writeLog(level, fmt.Sprintf(format, args...))
}

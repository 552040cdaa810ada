//go:build !wasm

package sdk

import (
	"fmt"
	"os"
)

func writeLog(level Level, text string) {
	names := [...]string{"debug", "info", "warn", "error"}
	fmt.Fprintf(os.Stderr, "%s: %s\n", names[min(level, Error)], text)
}

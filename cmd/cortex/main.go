// Command cortex runs a Cortex host and talks to one. Its commands are in
// internal/cli.
package main

import (
	"os"

	"github.com/cortex-host/cortex/cmd/cortex/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }

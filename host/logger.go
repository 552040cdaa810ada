package host

import (
	"io"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/host/config"
)

// NewLogger returns the logger that a [log] section describes.
func NewLogger(c config.Log, w io.Writer) hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{
		Name: "cortex", Level: hclog.LevelFromString(c.Level), JSONFormat: c.Format == "json", Output: w,
	})
}

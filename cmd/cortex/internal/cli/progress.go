package cli

import (
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// progress returns a writer that counts bytes on a progress bar; Close clears
// the bar. total is -1 when unknown. Off a terminal it draws nothing.
func (a *app) progress(label string, total int64) io.WriteCloser {
	if !isTerminal(a.stderr) || total == 0 {
		return noProgress{}
	}
	return bar{progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(a.stderr),
		progressbar.OptionSetDescription(label),
		progressbar.OptionShowBytes(true),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetSpinnerChangeInterval(0),
		progressbar.OptionSetRenderBlankState(true),
		progressbar.OptionClearOnFinish(),
	)}
}

type bar struct{ drawn *progressbar.ProgressBar }

// Write never fails: a file that outgrows its bar must not stop the work.
func (b bar) Write(p []byte) (int, error) {
	_ = b.drawn.Add(len(p))
	return len(p), nil
}

func (b bar) Close() error { return b.drawn.Clear() }

type noProgress struct{}

func (noProgress) Write(p []byte) (int, error) { return len(p), nil }
func (noProgress) Close() error                { return nil }

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

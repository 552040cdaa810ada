//go:build !linux

package watch

import "os"

// openForWriting cannot tell here: only the settle time guards against a
// half-written file.
func openForWriting(*os.File) (writing, known bool) { return false, false }

type writers struct{}

func newWriters() *writers          { return &writers{} }
func (*writers) follow(string)      {}
func (*writers) forget(string)      {}
func (*writers) active(string) bool { return false }
func (*writers) close()             {}

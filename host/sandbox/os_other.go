//go:build !unix

package sandbox

import "io/fs"

// reserve offers no mapping here, so memories live on Go's heap.
func reserve(int) []byte { return nil }

func unreserve([]byte) {}

// othersCanWrite cannot tell from a mode what an access control list allows.
func othersCanWrite(fs.FileInfo) bool { return false }

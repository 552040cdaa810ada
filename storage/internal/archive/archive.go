// Package archive is the file format of a backup. It knows nothing of
// backends or root keys. It imports fault and a compressor.
//
// A file is a header, then chunks. The chunks carry one zstd stream, and that
// carries the entries.
//
//	header  "cortex-backup\n", version (1 byte), random id (16),
//	        length of the wrapped key (2, big-endian; 0 if plain), wrapped key
//	chunk   64 KiB and a tag; the last one, and no other, is shorter
//	entry   kind (1 byte), then its fields, each after its length as a uvarint
//
// An encrypted chunk is AES-256-GCM under a key of this file alone, and a
// plain one ends in a SHA-256. Either way the tag covers the header, the
// chunk's number and whether it is the last.
package archive

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/cortex-host/cortex/internal/fault"
)

const (
	magic   = "cortex-backup\n"
	version = 1
	idSize  = 16

	fixedHeaderSize = len(magic) + 1 + idSize + 2
)

// Key encrypts one file, and must never be used for a second.
type Key struct {
	// Secret is 32 random bytes.
	Secret []byte
	// Wrapped is stored in the header, for an Unwrap to get Secret from.
	Wrapped []byte
}

// Unwrap returns the Secret of the Key whose Wrapped is given.
type Unwrap func(wrapped []byte) ([]byte, error)

func newHeader(wrapped []byte) ([]byte, error) {
	if len(wrapped) > math.MaxUint16 {
		return nil, errors.New("the backup's wrapped key is too long")
	}
	var id [idSize]byte
	_, _ = rand.Read(id[:]) // never fails
	header := append(append([]byte(magic), version), id[:]...)
	header = binary.BigEndian.AppendUint16(header, uint16(len(wrapped)))
	return slices.Concat(header, wrapped), nil
}

// Header is the start of a file, as it is stored.
type Header []byte

// Encrypted reports whether the file's chunks are.
func (h Header) Encrypted() bool { return len(h) > fixedHeaderSize }

// ReadHeader reads the header and not a byte more.
func ReadHeader(r io.Reader) (Header, error) {
	header := make([]byte, fixedHeaderSize)
	n, err := fill(r, header)
	switch start := min(n, len(magic)); {
	case err != nil:
		return nil, err
	case n == 0:
		return nil, fault.New(fault.InvalidArgument, "the file is empty, not a Cortex backup; use a file that `cortex backup` wrote")
	case string(header[:start]) != magic[:start]:
		return nil, fault.New(fault.InvalidArgument, "the file is not a Cortex backup; use a file that `cortex backup` wrote")
	case n < len(header):
		return nil, damaged("it is truncated within its header")
	case header[len(magic)] != version:
		return nil, fault.New(fault.FailedPrecondition,
			"the backup has file format %d and this release reads %d; use the release that wrote it, or a later one", header[len(magic)], version)
	}
	wrapped := make([]byte, binary.BigEndian.Uint16(header[len(header)-2:]))
	if n, err = fill(r, wrapped); err != nil {
		return nil, err
	}
	if n < len(wrapped) {
		return nil, damaged("it is truncated within its header")
	}
	return slices.Concat(header, wrapped), nil
}

// fill reads until p is full or r ends. Unlike io.ReadFull, it never confuses
// the end of the file with a failure of r.
func fill(r io.Reader, p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var more int
		more, err = r.Read(p[n:])
		n += more
	}
	if err == io.EOF { // a wrapped EOF is a failure
		err = nil
	}
	return n, err
}

func damaged(format string, args ...any) error {
	return fault.New(fault.DataLoss, "the backup is damaged: "+format+"; use another copy", args...)
}

package storage

import (
	"bytes"
	"errors"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
)

// packing is how a block or an attachment is compressed. It is their first byte.
type packing byte

const (
	packedAsIs packing = iota
	packedS2
	// packedTight is S2 and then Zstandard. S2 finds the repeats at a third of
	// the cost, and leaves Zstandard only the entropy coding of a fifth of the bytes.
	packedTight
)

// maxUnpacked keeps a damaged length from taking the host's memory.
const maxUnpacked = 512 << 20

// The options are constant, so neither constructor can fail. The codecs start
// no goroutines when used through EncodeAll and DecodeAll.
var (
	tightEncoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithAllLitEntropyCompression(true),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<17))
		return e
	})
	tightDecoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxUnpacked))
		return d
	})
)

// logBuffers spares the collector the several copies that a commit makes of its records.
var logBuffers = sync.Pool{New: func() any { return new([]byte) }}

// borrowBuffer returns an empty buffer with room for size bytes, and the
// function that gives it back.
func borrowBuffer(size int) ([]byte, func()) {
	buf := logBuffers.Get().(*[]byte)
	*buf = slices.Grow((*buf)[:0], size)
	return *buf, func() { logBuffers.Put(buf) }
}

// pack returns new bytes. Unless tight is set, it leaves small data as it is.
func pack(data []byte, tight bool) []byte {
	if !tight && len(data) <= 2<<10 {
		return slices.Concat([]byte{byte(packedAsIs)}, data)
	}
	buf, giveBack := borrowBuffer(s2.MaxEncodedLen(len(data)))
	defer giveBack()
	if data = s2.Encode(buf[:cap(buf)], data); !tight {
		return slices.Concat([]byte{byte(packedS2)}, data)
	}
	return tightEncoder().EncodeAll(data, append(make([]byte, 0, len(data)), byte(packedTight)))
}

// unpack returns new bytes, which outlive the transaction.
func unpack(packed []byte) (data []byte, err error) {
	if len(packed) == 0 || packing(packed[0]) > packedTight {
		return nil, errors.New("it has no known format")
	}
	switch data = packed[1:]; packing(packed[0]) {
	case packedAsIs:
		return bytes.Clone(data), nil
	case packedTight:
		buf, giveBack := borrowBuffer(2 * len(data))
		defer giveBack()
		if data, err = tightDecoder().DecodeAll(data, buf); err != nil {
			return nil, err
		}
	}
	if size, err := s2.DecodedLen(data); err != nil || size > maxUnpacked {
		return nil, s2.ErrCorrupt
	}
	return s2.Decode(nil, data)
}

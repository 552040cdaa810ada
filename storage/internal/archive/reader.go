package archive

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
)

// Read passes a whole file to sink, in constant memory. Only a nil error says
// that the file was whole, so a sink must not make anything final before then.
func Read(r io.Reader, unwrap Unwrap, sink Sink) error {
	header, err := ReadHeader(r)
	if err != nil {
		return err
	}
	chunks, err := newChunkReader(r, header, unwrap)
	if err != nil {
		return err
	}
	z, err := zstd.NewReader(chunks, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window))
	if err != nil {
		return err
	}
	defer z.Close()
	d := decoder{r: bufio.NewReaderSize(z, chunkSize)}
	if err := d.run(sink); err != nil || d.err == nil {
		return err
	}
	if chunks.err != nil && chunks.err != io.EOF { //nolint:errorlint // a wrapped EOF is a failure
		return chunks.err
	}
	return damaged("its content is malformed (%w)", d.err)
}

// decoder keeps the file's first fault in err, apart from the sink's errors.
type decoder struct {
	r      *bufio.Reader
	fields [4][]byte
	err    error
}

func (d *decoder) run(sink Sink) error {
	var m Manifest
	if kind := d.next(); d.err == nil && kind != kindManifest {
		d.err = errors.New("no manifest")
	}
	if d.err == nil {
		d.err = json.Unmarshal(d.fields[0], &m)
	}
	if d.err != nil {
		return nil
	}
	err := sink.Begin(m)
	for f := &d.fields; err == nil && d.err == nil; {
		switch kind := d.next(); {
		case d.err != nil:
		case kind == kindRow && len(f[0]) == 1:
			err = sink.Row(f[0][0], f[1], f[2])
		case kind == kindRecord && len(f[1]) == 8:
			err = sink.Record(string(f[0]), binary.BigEndian.Uint64(f[1]), f[2], f[3])
		case kind == kindEnd:
			// Reading to the end is what checks the last chunk.
			if _, err := d.r.ReadByte(); !errors.Is(err, io.EOF) {
				d.err = errors.New("data after the end")
			}
			return nil
		default:
			d.err = errors.New("an unknown entry")
		}
	}
	return err
}

var fieldCounts = [256]int{kindManifest: 1, kindRow: 3, kindRecord: 4}

func (d *decoder) next() (kind byte) {
	kind, d.err = d.r.ReadByte()
	for i := 0; i < fieldCounts[kind] && d.err == nil; i++ {
		d.fields[i], d.err = d.field(d.fields[i][:0])
	}
	return kind
}

// field grows buf only as bytes arrive, never on the word of a length.
func (d *decoder) field(buf []byte) ([]byte, error) {
	size, err := binary.ReadUvarint(d.r)
	if err == nil && size > maxField {
		err = errors.New("an oversized field")
	}
	for err == nil && len(buf) < int(size) {
		have := len(buf)
		step := min(int(size)-have, max(have, chunkSize))
		buf = slices.Grow(buf, step)[:have+step]
		_, err = io.ReadFull(d.r, buf[have:])
	}
	return buf, err
}

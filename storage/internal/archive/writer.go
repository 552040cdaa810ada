package archive

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"
)

// Writer is a Sink that writes a file, in constant memory. One that is
// abandoned holds nothing that needs closing.
type Writer struct {
	chunks *chunkWriter
	zstd   *zstd.Encoder
	buf    []byte
}

// NewWriter starts a file. A nil key makes a plain one.
func NewWriter(w io.Writer, key *Key) (*Writer, error) {
	chunks, err := newChunkWriter(w, key)
	if err != nil {
		return nil, err
	}
	z, err := zstd.NewWriter(chunks, zstd.WithEncoderLevel(zstd.SpeedFastest),
		zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window), zstd.WithEncoderCRC(false))
	if err != nil {
		return nil, err
	}
	return &Writer{chunks: chunks, zstd: z}, nil
}

// Begin implements Sink.
func (w *Writer) Begin(m Manifest) error {
	data, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return w.entry(kindManifest, data)
}

// Row implements Sink.
func (w *Writer) Row(table uint8, key, value []byte) error {
	return w.entry(kindRow, []byte{table}, key, value)
}

// Record implements Sink.
func (w *Writer) Record(stream string, seq uint64, hash, data []byte) error {
	var number [8]byte
	binary.BigEndian.PutUint64(number[:], seq)
	return w.entry(kindRecord, []byte(stream), number[:], hash, data)
}

// Finish completes the file. No reader accepts one that was not finished.
func (w *Writer) Finish() error {
	if err := w.entry(kindEnd); err != nil {
		return err
	}
	if err := w.zstd.Close(); err != nil {
		return err
	}
	return w.chunks.Close()
}

func (w *Writer) entry(kind byte, fields ...[]byte) error {
	w.buf = append(w.buf[:0], kind)
	for _, f := range fields {
		if len(f) > maxField {
			return fmt.Errorf("a value of %d bytes is too large for a backup", len(f))
		}
		w.buf = append(binary.AppendUvarint(w.buf, uint64(len(f))), f...)
	}
	_, err := w.zstd.Write(w.buf)
	return err
}

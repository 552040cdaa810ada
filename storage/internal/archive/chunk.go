package archive

import (
	"bytes"
	"io"
)

const chunkSize = 64 << 10

// chunkWriter cuts what it is given into tagged chunks.
type chunkWriter struct {
	w    io.Writer
	tags *tagger
	buf  []byte
}

// newChunkWriter writes the header. A nil key makes a plain file.
func newChunkWriter(w io.Writer, key *Key) (*chunkWriter, error) {
	if key == nil {
		key = &Key{}
	}
	header, err := newHeader(key.Wrapped)
	if err != nil {
		return nil, err
	}
	tags, err := newTagger(header, key.Secret)
	if err != nil {
		return nil, err
	}
	if _, err := w.Write(header); err != nil {
		return nil, err
	}
	return &chunkWriter{w: w, tags: tags, buf: make([]byte, 0, chunkSize+tags.size())}, nil
}

func (c *chunkWriter) Write(p []byte) (int, error) {
	for done := 0; done < len(p); {
		n := min(len(p)-done, chunkSize-len(c.buf))
		c.buf = append(c.buf, p[done:done+n]...)
		done += n
		if len(c.buf) == chunkSize {
			if err := c.flush(false); err != nil {
				return done, err
			}
		}
	}
	return len(p), nil
}

// Close writes the last chunk, without which no reader accepts the file.
func (c *chunkWriter) Close() error { return c.flush(true) }

func (c *chunkWriter) flush(last bool) error {
	_, err := c.w.Write(c.tags.seal(c.buf, last))
	c.buf = c.buf[:0]
	return err
}

// chunkReader yields only bytes whose tag it has checked, and io.EOF only
// after the last chunk.
type chunkReader struct {
	r      io.Reader
	tags   *tagger
	offset int64
	buf    []byte
	data   []byte
	err    error
}

func newChunkReader(r io.Reader, header Header, unwrap Unwrap) (*chunkReader, error) {
	var secret []byte
	if header.Encrypted() {
		var err error
		if secret, err = unwrap(header[fixedHeaderSize:]); err != nil {
			return nil, err
		}
	}
	tags, err := newTagger(header, secret)
	if err != nil {
		return nil, err
	}
	return &chunkReader{r: r, tags: tags, offset: int64(len(header)), buf: make([]byte, chunkSize+tags.size())}, nil
}

func (c *chunkReader) Read(p []byte) (int, error) {
	for len(c.data) == 0 {
		if c.err != nil {
			return 0, c.err
		}
		c.data, c.err = c.next()
	}
	n := copy(p, c.data)
	c.data = c.data[n:]
	return n, nil
}

func (c *chunkReader) next() ([]byte, error) {
	n, err := fill(c.r, c.buf)
	if err != nil {
		return nil, err
	}
	start := c.offset
	c.offset += int64(n)
	if n < c.tags.size() {
		return nil, damaged("it is truncated after %d bytes", c.offset)
	}
	last := n < len(c.buf)
	data, ok := c.tags.open(c.buf[:n], last)
	switch {
	case !ok && last:
		return nil, damaged("it is truncated or altered between byte %d and its end", start)
	case !ok:
		return nil, damaged("it is altered or reordered between bytes %d and %d", start, c.offset)
	case last:
		return data, io.EOF
	}
	return data, nil
}

// Copy copies the file whose header has been read from r. A plain file is
// checked on the way, and encrypted if there is a key; an encrypted one is
// passed on as it is.
func Copy(w io.Writer, header Header, r io.Reader, key *Key) error {
	if header.Encrypted() {
		_, err := io.Copy(w, io.MultiReader(bytes.NewReader(header), r))
		return err
	}
	in, err := newChunkReader(r, header, nil)
	if err != nil {
		return err
	}
	out, err := newChunkWriter(w, key)
	if err != nil {
		return err
	}
	if _, err := io.Copy(out, in); err != nil {
		return err
	}
	return out.Close()
}

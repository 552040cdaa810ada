package archive

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
)

// tagger ties the chunks of one file, in turn, to their header and place.
type tagger struct {
	header [sha256.Size]byte
	aead   cipher.AEAD // nil for a plain file
	chunks uint64
}

func newTagger(header Header, secret []byte) (*tagger, error) {
	t := &tagger{header: sha256.Sum256(header)}
	if !header.Encrypted() {
		return t, nil
	}
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	t.aead, err = cipher.NewGCM(block)
	return t, err
}

func (t *tagger) size() int {
	if t.aead != nil {
		return t.aead.Overhead()
	}
	return sha256.Size
}

// nextPlace is the nonce of the next chunk. A counter is safe because no two
// files share a key.
func (t *tagger) nextPlace(last bool) []byte {
	place := make([]byte, 12)
	binary.BigEndian.PutUint64(place[3:], t.chunks)
	if last {
		place[11] = 1
	}
	t.chunks++
	return place
}

// seal turns data into a chunk, in place.
func (t *tagger) seal(data []byte, last bool) []byte {
	place := t.nextPlace(last)
	if t.aead != nil {
		return t.aead.Seal(data[:0], place, data, t.header[:])
	}
	return append(data, t.sum(place, data)...)
}

// open turns a chunk, which is at least as long as a tag, into data, in place.
func (t *tagger) open(chunk []byte, last bool) (data []byte, ok bool) {
	place := t.nextPlace(last)
	if t.aead != nil {
		data, err := t.aead.Open(chunk[:0], place, chunk, t.header[:])
		return data, err == nil
	}
	data = chunk[:len(chunk)-sha256.Size]
	return data, bytes.Equal(chunk[len(data):], t.sum(place, data))
}

func (t *tagger) sum(place, data []byte) []byte {
	h := sha256.New()
	h.Write(t.header[:])
	h.Write(place)
	h.Write(data)
	return h.Sum(nil)
}

package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/zstd"

	"github.com/cortex-host/cortex/internal/fault"
)

var testKey = &Key{Secret: bytes.Repeat([]byte{7}, 32), Wrapped: []byte("wrapped")}

func unwrapTestKey([]byte) ([]byte, error) { return testKey.Secret, nil }

// transcript is a Sink that notes every call.
type transcript []string

func (t *transcript) note(args ...any) error {
	*t = append(*t, fmt.Sprintln(args...))
	return nil
}

func (t *transcript) Begin(m Manifest) error { return t.note(m) }
func (t *transcript) Row(table uint8, key, value []byte) error {
	return t.note(table, string(key), string(value))
}

func (t *transcript) Record(stream string, seq uint64, hash, data []byte) error {
	return t.note(stream, seq, string(hash), string(data))
}

// feed gives a sink content that fills a little over three chunks.
func feed(t testing.TB, s Sink) {
	noise := make([]byte, 3*chunkSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	err := errors.Join(
		s.Begin(Manifest{StoreFormat: 1, AuditExcluded: true, Secrets: []byte("keys")}),
		s.Row(3, []byte("big"), noise),
		s.Row(5, []byte("index"), nil),
		s.Record("changes", 1<<40, []byte("hash"), []byte(`{"a":1}`)),
	)
	if err != nil {
		t.Fatal(err)
	}
}

func sample(t testing.TB, key *Key) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file, key)
	if err != nil {
		t.Fatal(err)
	}
	feed(t, w)
	if err := w.Finish(); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func wantSample(t *testing.T, file []byte) {
	t.Helper()
	var got, want transcript
	feed(t, &want)
	if err := Read(iotest.HalfReader(bytes.NewReader(file)), unwrapTestKey, &got); err != nil {
		t.Fatal(err)
	}
	if !slices.Equal(got, want) {
		t.Fatal("the entries came back changed")
	}
}

func TestEveryKindOfDamageIsRefused(t *testing.T) {
	for name, key := range map[string]*Key{"plain": nil, "encrypted": testKey} {
		t.Run(name, func(t *testing.T) {
			file, twin := sample(t, key), sample(t, key)
			wantSample(t, file)

			start, size := fixedHeaderSize, chunkSize+32
			if key != nil {
				start, size = start+len(key.Wrapped), chunkSize+16
			}
			chunk := func(f []byte, i int) []byte { return f[start+i*size : min(len(f), start+(i+1)*size)] }
			cases := map[string][]byte{
				"swapped":  slices.Concat(file[:start], chunk(file, 0), chunk(file, 2), chunk(file, 1), chunk(file, 3)),
				"dropped":  slices.Concat(file[:start], chunk(file, 0), chunk(file, 2), chunk(file, 3)),
				"repeated": slices.Concat(file[:start+2*size], file[start+size:]),
				"spliced":  slices.Concat(file[:start+size], chunk(twin, 1), file[start+2*size:]),
				"extended": slices.Concat(file, []byte{0}),
			}
			places := []int{start + size - 1, start + size, start + 2*size + 99, start + 3*size, start + 3*size + 5, len(file) - 1}
			for i := range start + 1 {
				places = append(places, i)
			}
			for _, at := range places {
				cases[fmt.Sprint("cut at ", at)] = file[:at]
				flipped := bytes.Clone(file)
				flipped[at] ^= 1
				cases[fmt.Sprint("flipped at ", at)] = flipped
			}
			for what, bad := range cases {
				err := Read(bytes.NewReader(bad), unwrapTestKey, &transcript{})
				if fault.KindOf(err) == fault.Internal {
					t.Errorf("%s: got %v, want an error for users", what, err)
				}
			}
		})
	}
}

func TestCopyEncryptsAPlainFile(t *testing.T) {
	plain := sample(t, nil)
	r := bytes.NewReader(plain)
	header, err := ReadHeader(r)
	if err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	if err := Copy(&out, header, r, testKey); err != nil {
		t.Fatal(err)
	}
	if bytes.Contains(out.Bytes(), plain[1000:1016]) {
		t.Error("plaintext shows in the copy")
	}
	wantSample(t, out.Bytes())
}

func TestAFailingSourceIsNotCalledDamage(t *testing.T) {
	broken := errors.New("the disk is gone")
	r := io.MultiReader(bytes.NewReader(sample(t, nil)[:chunkSize+500]), iotest.ErrReader(broken))
	if err := Read(r, nil, &transcript{}); !errors.Is(err, broken) || strings.Contains(err.Error(), "damaged") {
		t.Fatal(err)
	}
}

// Anyone can give a plain file good tags, so the entries are hostile input.
func FuzzEntries(f *testing.F) {
	for _, seed := range []string{"", "E", "M\x02{}", "M\x02{}E", "M\x02{}EE", "M\x02{}R\x00\x00\x00E", "M\x02{}L\x00\x01a\x00\x00E", "M\xff\xff\xff\xff\x03", "M\x02{}?"} {
		f.Add([]byte(seed))
	}
	z, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		f.Fatal(err)
	}
	f.Fuzz(func(t *testing.T, entries []byte) {
		var file bytes.Buffer
		w, _ := newChunkWriter(&file, nil)
		_, _ = w.Write(z.EncodeAll(entries, nil))
		_ = w.Close()
		err := Read(&file, nil, &transcript{})
		if err != nil && fault.KindOf(err) != fault.DataLoss {
			t.Fatal(err)
		}
		if err == nil && (entries[0] != kindManifest || entries[len(entries)-1] != kindEnd) {
			t.Fatalf("accepted %q", entries)
		}
	})
}

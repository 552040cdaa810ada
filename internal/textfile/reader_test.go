package textfile_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/cortex-host/cortex/internal/textfile"
)

// savedAs returns text in each form that an editor or a shell may give it.
func savedAs(t *testing.T, text string) map[string][]byte {
	t.Helper()
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	forms := map[string][]byte{
		"plain": []byte(text), "bom": []byte("\ufeff" + text), "crlf": []byte(crlf),
		"cr": []byte(strings.ReplaceAll(text, "\n", "\r")), "crcrlf": []byte(strings.ReplaceAll(text, "\n", "\r\r\n")),
	}
	for name, enc := range map[string]encoding.Encoding{
		"utf16le": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "utf16le bare": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"utf16be": unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "utf16be bare": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"utf32le": utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "utf32be": utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		data, err := enc.NewEncoder().Bytes([]byte(crlf))
		if err != nil {
			t.Fatal(err)
		}
		forms[name] = data
	}
	return forms
}

func TestReaderGivesTheSameTextForEveryForm(t *testing.T) {
	text := strings.Repeat("name: Zoë 🦉\n\nnext: 日本\n", 500)
	for name, data := range savedAs(t, text) {
		for _, r := range []io.Reader{bytes.NewReader(data), iotest.OneByteReader(bytes.NewReader(data))} {
			if got, err := io.ReadAll(textfile.NewReader(r)); err != nil || string(got) != text {
				t.Errorf("%s: got %.40q, %v", name, got, err)
			}
		}
	}
}

func TestReaderLeavesLegacyBytesToTheCaller(t *testing.T) {
	if got, err := io.ReadAll(textfile.NewReader(strings.NewReader("Zo\xeb\r\n"))); err != nil || string(got) != "Zo\xeb\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestReaderPassesOnAFailure(t *testing.T) {
	if _, err := io.ReadAll(textfile.NewReader(iotest.ErrReader(io.ErrClosedPipe))); err == nil {
		t.Error("a failed read looked like an empty file")
	}
}

func TestReadFileRefusesWhatIsOverTheLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("12345"), 0o600); err != nil {
		t.Fatal(err)
	}
	if data, err := textfile.ReadFile(path, 5); err != nil || string(data) != "12345" {
		t.Errorf("at the limit: %q, %v", data, err)
	}
	if _, err := textfile.ReadFile(path, 4); err == nil || !strings.Contains(err.Error(), "limit of 4 bytes") {
		t.Errorf("over the limit: %v", err)
	}
}

func TestNoPrefixOfAMarkedFileHasContent(t *testing.T) {
	for name, whole := range map[string]string{
		"f.toml": "# cortex:begin\n[a]\nx = 1\ny = 2\n# cortex:end",
		"f.yaml": "# Cortex:Begin\na:\n  x: 1\n  y: 2\n# cortex:end",
	} {
		if v, err := textfile.Parse(name, []byte(whole+"\r\n\r\n")); err != nil || string(v.JSON()) != `{"a":{"x":1,"y":2}}` {
			t.Fatalf("%s whole: %v", name, err)
		}
		for n := range len(whole) {
			if v, err := textfile.Parse(name, []byte(whole[:n])); err == nil && v.Kind != textfile.Null {
				t.Errorf("%s: %q was accepted", name, whole[:n])
			}
		}
	}
}

func TestTextAfterTheEndMarkIsNamed(t *testing.T) {
	_, err := textfile.Parse("f.toml", []byte("# cortex:begin\nx = 1\n# cortex:end\ny = 2\n"))
	if err == nil || !strings.Contains(err.Error(), `f.toml:3: text follows "# cortex:end"`) {
		t.Errorf("got %v", err)
	}
}

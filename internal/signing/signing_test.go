package signing_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/internal/signing"
)

func newKey(t *testing.T) (ed25519.PrivateKey, signing.PublicKey, []byte) {
	t.Helper()
	file, public, err := signing.GenerateKey()
	if err != nil {
		t.Fatal(err)
	}
	key, err := signing.ParsePrivateKey(file)
	if err != nil {
		t.Fatal(err)
	}
	return key, public, file
}

func TestVerify(t *testing.T) {
	key, public, _ := newKey(t)
	stranger, strangerPublic, _ := newKey(t)
	_, unused, _ := newKey(t)
	module := []byte("\x00asm module")
	file, raw := signing.Sign(key, module), ed25519.Sign(key, module)
	// A stranger's signature under the trusted key's name.
	forged := bytes.Replace(signing.Sign(stranger, module), []byte(strangerPublic.String()), []byte(public.String()), 1)

	for name, c := range map[string]struct {
		module, file []byte
		refusal      string
	}{
		"as written":       {module, file, ""},
		"saved on Windows": {module, []byte("\ufeff" + strings.ReplaceAll(string(file), "\n", "\r\n")), ""},
		"raw":              {module, raw, ""},
		"base64":           {module, []byte(base64.StdEncoding.EncodeToString(raw)), ""},
		"unsigned":         {module, nil, "not signed"},
		"altered":          {append(bytes.Clone(module), 0), file, "altered"},
		"untrusted":        {module, signing.Sign(stranger, module), "not a trusted key"},
		"forged name":      {module, forged, "does not fit"},
		"cut short":        {module, file[:len(file)-9], "malformed"},
	} {
		signer, err := signing.Verify(c.module, c.file, []signing.PublicKey{unused, public})
		if c.refusal == "" && (err != nil || !bytes.Equal(signer, public)) || c.refusal != "" && (err == nil || !strings.Contains(err.Error(), c.refusal)) {
			t.Errorf("%s: signer %q, error %v", name, signer, err)
		}
	}
	if signing.Signer(module, forged) != nil || !bytes.Equal(signing.Signer(module, file), public) {
		t.Error("Signer must name a key only if that key signed")
	}
}

func TestLoadPublicKeys(t *testing.T) {
	_, public, private := newKey(t)
	der, err := x509.MarshalPKIXPublicKey(ed25519.PublicKey(public))
	if err != nil {
		t.Fatal(err)
	}
	write := func(data []byte) string {
		path := filepath.Join(t.TempDir(), "key")
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for _, entry := range []string{public.String(), write([]byte(public.String() + "\r\n")), write(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))} {
		if keys, err := signing.LoadPublicKeys([]string{entry}); err != nil || !bytes.Equal(keys[0], public) {
			t.Errorf("%s: %v", entry, err)
		}
	}
	for entry, want := range map[string]string{"ed25519:AAAA": "not an Ed25519 public key", write(private): "is a private key", write(nil) + "x": "trusted_keys"} {
		if _, err := signing.LoadPublicKeys([]string{entry}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", entry, err, want)
		}
	}
}

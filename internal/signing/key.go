package signing

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

const keyPrefix = "ed25519:"

// PublicKey is a signer.
type PublicKey []byte

// String returns the key as it stands in config and in the history.
func (k PublicKey) String() string {
	if k == nil {
		return ""
	}
	return keyPrefix + base64.StdEncoding.EncodeToString(k)
}

// Public returns the public half of key.
func Public(key ed25519.PrivateKey) PublicKey { return bytes.Clone(key[ed25519.SeedSize:]) }

// GenerateKey returns a new private key as PKCS #8 in PEM, and its public half.
func GenerateKey() (file []byte, public PublicKey, err error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), Public(key), nil
}

// ParsePrivateKey reads what GenerateKey makes.
func ParsePrivateKey(file []byte) (ed25519.PrivateKey, error) {
	text, _ := textfile.Text("key", file) // what is not text is not PEM either
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("this is not an unencrypted Ed25519 private key in PEM: make one with `cortex plugin sign --generate-key`")
}

// ParsePublicKey reads what PublicKey.String writes, or a key in PEM.
func ParsePublicKey(file []byte) (PublicKey, error) {
	text, _ := textfile.Text("key", file) // what is not text is no key either
	if encoded, ok := strings.CutPrefix(strings.TrimSpace(string(text)), keyPrefix); ok {
		if key, err := base64.StdEncoding.DecodeString(encoded); err == nil && len(key) == ed25519.PublicKeySize {
			return key, nil
		}
	}
	if block, _ := pem.Decode(text); block != nil {
		if strings.Contains(block.Type, "PRIVATE") {
			return nil, errors.New("this is a private key, which should not be on the host: use the .pub file beside it")
		}
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes)
		if key, ok := parsed.(ed25519.PublicKey); ok {
			return PublicKey(key), nil
		}
	}
	return nil, errors.New(`this is not an Ed25519 public key: give "ed25519:" and 32 bytes in base64, or PEM`)
}

// LoadPublicKeys reads the entries of [plugins] trusted_keys, each of them a
// key or the path of a file that holds one.
func LoadPublicKeys(entries []string) ([]PublicKey, error) {
	keys := make([]PublicKey, len(entries))
	for i, entry := range entries {
		var err error
		file := []byte(entry)
		if !strings.HasPrefix(entry, keyPrefix) {
			if file, err = textfile.ReadFile(entry, MaxSize); err != nil {
				return nil, fmt.Errorf("plugins.trusted_keys: %w", err)
			}
		}
		if keys[i], err = ParsePublicKey(file); err != nil {
			return nil, fmt.Errorf("plugins.trusted_keys: %s: %w", entry, err)
		}
	}
	return keys, nil
}

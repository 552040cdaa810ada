// Package signing makes and checks the detached signatures of policy modules:
// plain Ed25519 over the module's bytes, so that other tools can make them
// too. It imports nothing else of Cortex but textfile.
package signing

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

// Suffix is what a signature's file adds to the name of its module.
const Suffix = ".sig"

// MaxSize bounds a file that holds a signature or a key.
const MaxSize = 16 << 10

// ErrUnsigned is Verify's error for a module that came with no signature.
var ErrUnsigned = errors.New("the module is not signed")

// Sign returns the content of module's signature file: the public key, which
// only serves to name the signer, and the signature.
func Sign(key ed25519.PrivateKey, module []byte) []byte {
	signature := base64.StdEncoding.EncodeToString(ed25519.Sign(key, module))
	return []byte(Public(key).String() + " " + signature + "\n")
}

// Verify returns the trusted key that signed module.
func Verify(module, file []byte, trusted []PublicKey) (PublicKey, error) {
	claimed, signature, err := parseSignature(file)
	if err != nil {
		return nil, err
	}
	for _, key := range trusted {
		if ed25519.Verify(ed25519.PublicKey(key), module, signature) {
			return key, nil
		}
	}
	switch {
	case claimed == nil:
		return nil, errors.New("the signature fits no trusted key: the module was altered, or another key signed it")
	case ed25519.Verify(ed25519.PublicKey(claimed), module, signature):
		return nil, fmt.Errorf("the module is signed by %s, which is not a trusted key", claimed)
	}
	return nil, errors.New("the signature does not fit the module, which was altered or rebuilt after it was signed")
}

// Signer returns the key that a signature file names, if that key did sign
// module, and else nil. It says nothing about trust.
func Signer(module, file []byte) PublicKey {
	claimed, signature, err := parseSignature(file)
	if err != nil || claimed == nil || !ed25519.Verify(ed25519.PublicKey(claimed), module, signature) {
		return nil
	}
	return claimed
}

// parseSignature reads what Sign writes, or a bare signature, raw or in base64.
func parseSignature(file []byte) (claimed PublicKey, signature []byte, err error) {
	switch len(file) {
	case 0:
		return nil, nil, ErrUnsigned
	case ed25519.SignatureSize:
		return nil, file, nil
	}
	malformed := errors.New("the signature file is malformed")
	text, err := textfile.Text("signature", file)
	if err != nil {
		return nil, nil, malformed
	}
	words := strings.Fields(string(text))
	if len(words) > 0 && strings.HasPrefix(words[0], keyPrefix) {
		if claimed, err = ParsePublicKey([]byte(words[0])); err != nil {
			return nil, nil, malformed
		}
		words = words[1:]
	}
	signature, err = base64.StdEncoding.DecodeString(strings.Join(words, ""))
	if err != nil || len(signature) != ed25519.SignatureSize {
		return nil, nil, malformed
	}
	return claimed, signature, nil
}

package storage

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/textfile"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// RootKey is the key or passphrase that wraps a store's data keys. Its zero
// value is neither. Printing it shows nothing secret.
type RootKey struct {
	root keyring.Root
	// source says where it came from, for errors.
	source string
}

// IsZero reports whether k is neither key nor passphrase.
func (k RootKey) IsZero() bool { return k.root.IsZero() }

// GenerateKey returns a random key, in the form that ParseKey reads.
func GenerateKey() string {
	key := make([]byte, keyring.KeySize)
	_, _ = rand.Read(key) // It never fails.
	return base64.StdEncoding.EncodeToString(key)
}

// ParseKey reads 32 bytes in base64: standard or URL-safe, padded or not, with
// any space around it.
func ParseKey(text string) (RootKey, error) { return parseKey("the key", text) }

// Passphrase returns the RootKey that Argon2id derives from text, exactly as given.
func Passphrase(text string) RootKey {
	if text == "" {
		return RootKey{}
	}
	return RootKey{keyring.PassphraseRoot(text), "the passphrase"}
}

// KeyFromEnv reads CORTEX_ENCRYPTION_KEY, CORTEX_ENCRYPTION_KEY_FILE or
// CORTEX_ENCRYPTION_PASSPHRASE. With none of them it returns the zero RootKey.
func KeyFromEnv(getenv func(string) string) (RootKey, error) {
	return keyFromEnv(getenv, keyPrefix)
}

// NewKeyFromEnv is KeyFromEnv for the key that Rekey changes to, whose
// variables start with CORTEX_NEW_ENCRYPTION_.
func NewKeyFromEnv(getenv func(string) string) (RootKey, error) {
	return keyFromEnv(getenv, newKeyPrefix)
}

const (
	keyPrefix    = "CORTEX_ENCRYPTION_"
	newKeyPrefix = "CORTEX_NEW_ENCRYPTION_"
)

func keyVariables(prefix string) string {
	return fmt.Sprintf("%[1]sKEY, %[1]sKEY_FILE or %[1]sPASSPHRASE", prefix)
}

func keyFromEnv(getenv func(string) string, prefix string) (RootKey, error) {
	var set []string
	for _, name := range []string{prefix + "KEY", prefix + "KEY_FILE", prefix + "PASSPHRASE"} {
		if getenv(name) != "" {
			set = append(set, name)
		}
	}
	if len(set) == 0 {
		return RootKey{}, nil
	}
	if len(set) > 1 {
		return RootKey{}, fault.New(fault.InvalidArgument, "%s are set at once: keep only one", strings.Join(set, " and "))
	}
	name, value := set[0], getenv(set[0])
	switch name {
	case prefix + "KEY":
		return parseKey("the key in "+name, value)
	case prefix + "KEY_FILE":
		text, err := readKeyFile(value)
		if err != nil {
			// The path stays out of it: it may be a key in the wrong variable.
			return RootKey{}, fault.New(fault.InvalidArgument, "cannot read the file that %s names: %w", name, err)
		}
		return parseKey("the key in "+name+" ("+value+")", text)
	}
	if strings.TrimSpace(value) == "" {
		return RootKey{}, fault.New(fault.InvalidArgument, "%s is blank: give a passphrase, or a key in %sKEY", name, prefix)
	}
	// A secret store or a shell may or may not end the value with a newline.
	return RootKey{keyring.PassphraseRoot(strings.TrimRight(value, "\r\n")), "the passphrase in " + name}, nil
}

func readKeyFile(path string) (text string, err error) {
	defer func() {
		if inner, ok := errors.AsType[*os.PathError](err); ok {
			err = inner.Err
		}
	}()
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(textfile.NewReader(io.LimitReader(f, 4096)))
	return string(data), err
}

const makeOne = "`cortex security generate-key` makes one"

// assignment is the line that generate-key prints, which people save as it is.
var assignment = regexp.MustCompile(`^(?:export +)?CORTEX_(?:NEW_)?ENCRYPTION_KEY=['"]?([^'"]*)['"]?$`)

func parseKey(source, text string) (RootKey, error) {
	text = assignment.ReplaceAllString(strings.TrimSpace(text), "$1")
	text = strings.NewReplacer("-", "+", "_", "/").Replace(text)
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	switch {
	case err != nil:
		return RootKey{}, fault.New(fault.InvalidArgument, "%s is not valid base64: it must be 32 bytes in base64, and %s", source, makeOne)
	case len(key) != keyring.KeySize:
		return RootKey{}, fault.New(fault.InvalidArgument, "%s has the wrong length: it is %d bytes, not 32; %s", source, len(key), makeOne)
	}
	return RootKey{keyring.KeyRoot(key), source}, nil
}

var (
	errNoKey = fault.New(fault.FailedPrecondition,
		"encryption is on, but there is no key: set %s; for a new store, %s", keyVariables(keyPrefix), makeOne)
	errWrongKey = errors.New("wrong key")
)

// refusal explains why k does not open the keyring.
func (k RootKey) refusal(cause error) error {
	remedy := "give the one that the store was created or last rekeyed with"
	switch {
	case errors.Is(cause, keyring.ErrMalformed):
		return damaged("the store's keyring", cause)
	case errors.Is(cause, keyring.ErrNeedsKey):
		remedy = fmt.Sprintf("%v, so set CORTEX_ENCRYPTION_KEY or CORTEX_ENCRYPTION_KEY_FILE instead", cause)
	case errors.Is(cause, keyring.ErrNeedsPassphrase):
		remedy = fmt.Sprintf("%v, so set CORTEX_ENCRYPTION_PASSPHRASE instead", cause)
	}
	return fault.New(fault.FailedPrecondition, "%w: %s does not open this store; %s", errWrongKey, k.source, remedy)
}

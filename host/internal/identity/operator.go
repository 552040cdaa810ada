package identity

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

const (
	operatorFile      = "operator.token"
	strongTokenLength = 20
)

// OperatorToken returns the operator's token: the given one, from
// CORTEX_OPERATOR_TOKEN, or else that in the data directory, which the first
// call writes.
func OperatorToken(dataDir, given string) (string, error) {
	if given != "" {
		return vetOperatorToken("CORTEX_OPERATOR_TOKEN", given, "set it to a long random word, or unset it")
	}
	path := filepath.Join(dataDir, operatorFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err := writeOperatorToken(path); err != nil {
			return "", fmt.Errorf("write the operator token: %w", err)
		}
		data, err = os.ReadFile(path)
	}
	if err != nil {
		return "", fmt.Errorf("read the operator token: %w", err)
	}
	return vetOperatorToken(path, string(data), "delete the file, and the next start writes a new one")
}

func vetOperatorToken(source, text, remedy string) (string, error) {
	token := strings.TrimSpace(text)
	if token == "" {
		return "", fmt.Errorf("%s holds no token: %s", source, remedy)
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s holds a space or a character that cannot go in a header: %s", source, remedy)
	}
	return token, nil
}

// writeOperatorToken makes the file appear whole or not at all.
func writeOperatorToken(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".operator-*") // mode 0600
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(f.Name()) }()
	_, err = f.WriteString(newSecret() + "\n")
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	// Unlike a rename, a link cannot replace the token of a host that started
	// at the same moment. Not every filesystem has links.
	if err := os.Link(f.Name(), path); err == nil || errors.Is(err, fs.ErrExist) {
		return nil
	}
	return os.Rename(f.Name(), path)
}

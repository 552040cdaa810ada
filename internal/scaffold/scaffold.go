// Package scaffold writes a new policy for an author who has only the cortex
// binary and a compiler. It imports abi and the standard library only.
package scaffold

import (
	"archive/zip"
	"bytes"
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/cortex-host/cortex/abi"
)

//go:embed templates
var templates embed.FS

//go:generate go test -run TestSDKIsCurrent -count=1 . -update

// sdkArchive holds abi/ and sdk/, which go:embed cannot reach from here.
//
//go:embed sdk.zip
var sdkArchive []byte

// sdkFolder is where the scaffold's go.mod looks for the SDK.
const sdkFolder = "cortex-sdk"

// Write makes a policy for a slot in dir, and returns the name that it gave the
// policy. It overwrites nothing: if any of its files exists, it writes none.
func Write(dir string, slot abi.Slot) (name string, err error) {
	full, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	name = policyName(filepath.Base(full))
	files, err := contents(slot, strings.NewReplacer("{{name}}", name, "{{slot}}", string(slot), "{{sdk}}", sdkFolder))
	if err != nil {
		return "", err
	}
	for _, f := range files {
		target := filepath.Join(dir, f.path)
		if _, err := os.Lstat(target); err == nil {
			return "", fmt.Errorf("%s already exists, so nothing was written; name a new folder", target)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	for _, f := range files {
		target := filepath.Join(dir, f.path)
		if err := os.MkdirAll(filepath.Dir(target), 0o750); err != nil {
			return "", err
		}
		if err := os.WriteFile(target, f.data, 0o644); err != nil { //nolint:gosec // Source code, for the author to share.
			return "", err
		}
	}
	return name, nil
}

var notInName = regexp.MustCompile(`[^a-z0-9_]+`)

// policyName makes a folder's name fit for Go source, YAML and a module path.
func policyName(folder string) string {
	return cmp.Or(strings.Trim(notInName.ReplaceAllString(strings.ToLower(folder), "-"), "-_"), "policy")
}

type file struct {
	path string
	data []byte
}

func contents(slot abi.Slot, fill *strings.Replacer) (files []file, err error) {
	for _, folder := range []string{path.Join("templates", string(slot)), "templates"} {
		entries, err := templates.ReadDir(folder)
		if err != nil {
			return nil, fmt.Errorf("there is no slot %q", slot)
		}
		for _, entry := range entries {
			// The suffix keeps the go command from taking a template for source.
			if name, ok := strings.CutSuffix(entry.Name(), ".tmpl"); ok {
				data, err := templates.ReadFile(path.Join(folder, entry.Name()))
				if err != nil {
					return nil, err
				}
				files = append(files, file{name, []byte(fill.Replace(string(data)))})
			}
		}
	}
	sdk, err := sdkFiles()
	for _, f := range sdk {
		files = append(files, file{path.Join(sdkFolder, f.path), f.data})
	}
	return files, err
}

func sdkFiles() (files []file, err error) {
	archive, err := zip.NewReader(bytes.NewReader(sdkArchive), int64(len(sdkArchive)))
	if err != nil {
		return nil, err
	}
	for _, entry := range archive.File {
		data, err := fs.ReadFile(archive, entry.Name)
		if err != nil {
			return nil, err
		}
		files = append(files, file{entry.Name, data})
	}
	return files, nil
}

package registry

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/watch"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/slotconfig"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/textfile"
)

// readFunc reads a file of at most limit bytes.
type readFunc func(path string, limit int64) *watch.File

// source is what a config and the files that it names ask of one slot.
type source struct {
	candidate Candidate
	files     []*watch.File
	err       error
	// mark changes when their content does, wherever the files lie. It leaves
	// out the signature, so that signing a module does not undo a rollback.
	mark string
}

func readSource(c *config.Config, slot abi.Slot, read readFunc) *source {
	named := slotconfig.Of(c, slot)
	s := &source{candidate: Candidate{Slot: slot, Policy: named.Policy}}
	var content [2][]byte
	if filepath.IsAbs(named.Module) {
		module := read(named.Module, slotconfig.Limits(c, slot).ModuleBytes)
		signature := read(named.Module+signing.Suffix, signing.MaxSize)
		s.candidate.Module, s.candidate.Source, s.candidate.Signature = module.Data, module.Path, signature.Data
		s.files, s.err, content[0] = append(s.files, module, signature), usable(module), module.Sum[:]
		if s.err == nil && !errors.Is(signature.Err, fs.ErrNotExist) {
			s.err = signature.Err
		}
	} else {
		fallback := stock.Policies(slot)[0]
		if slot == abi.SlotEviction {
			fallback = cmp.Or(c.Retention.MaxNodes.Strategy, fallback)
		}
		s.candidate.Stock = cmp.Or(named.Module, fallback)
	}
	if named.Config != "" {
		file := read(named.Config, textfile.MaxSize)
		s.candidate.Config, s.candidate.ConfigName = file.Data, file.Path
		s.files, s.err, content[1] = append(s.files, file), cmp.Or(s.err, usable(file)), file.Sum[:]
	} else if slot == abi.SlotNamespace && len(c.Access.Namespaces) > 0 {
		content[1] = []byte(markOf(c.Access.Namespaces))
	}
	s.mark = markOf(s.candidate.Stock, named.Policy, content)
	return s
}

// usable refuses a file that is missing or has no bytes.
func usable(f *watch.File) error {
	switch {
	case f.Err != nil:
		return fault.New(fault.InvalidArgument, "%w", f.Err)
	case len(f.Data) == 0:
		return fault.New(fault.InvalidArgument, "%s: the file is empty", f.Path)
	}
	return nil
}

// readConfig parses the host's own file. An empty one would parse, as a host
// that filters nothing, and so is refused here.
func readConfig(f *watch.File) (*config.Config, error) {
	if blank(f) {
		return nil, fault.New(fault.InvalidArgument, `%w (to filter nothing, write mode = "open" under [access])`,
			cmp.Or(usable(f), fmt.Errorf("%s: the file is empty but for comments", f.Path)))
	}
	if err := usable(f); err != nil {
		return nil, err
	}
	c, err := config.Parse(f.Path, f.Data)
	if err != nil {
		return nil, err
	}
	c.Path = f.Path
	return c, nil
}

// blank reports whether a config file is gone, or sets nothing.
func blank(f *watch.File) bool {
	if f.Err != nil {
		return errors.Is(f.Err, fs.ErrNotExist)
	}
	doc, err := textfile.ParseTOML(f.Path, f.Data)
	return err == nil && doc.Kind == textfile.Null
}

func readRoles(f *watch.File) (map[string][]string, error) {
	if err := usable(f); err != nil {
		return nil, err
	}
	return parseRoles(f.Path, f.Data)
}

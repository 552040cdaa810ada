package registry

import (
	"context"
	"errors"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/watch"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/textfile"
)

// Checked is what a config's files would put in force.
type Checked struct {
	Versions []Version
	// Roles is the roles file's roles by subject.
	Roles map[string][]string
}

// Check reads and loads all that a config names, as a start would, but with
// no store. Its error tells of every bad file.
func Check(ctx context.Context, c *config.Config, runtime *sandbox.Runtime) (Checked, error) {
	var checked Checked
	l, err := newLoader(c, runtime)
	if err != nil {
		return checked, err
	}
	defer l.plugins.wait()
	watcher := watch.New(0)
	defer watcher.Close()

	var errs []error
	if c.Access.RolesFile != "" {
		checked.Roles, err = readRoles(watcher.Read(c.Access.RolesFile, textfile.MaxSize))
		errs = append(errs, err)
	}
	for _, slot := range slots {
		s := readSource(c, slot, watcher.Read)
		if s.err != nil {
			errs = append(errs, s.err)
		} else if t, err := l.try(ctx, s.candidate, c.Access.Namespaces); err != nil {
			errs = append(errs, err)
		} else {
			checked.Versions = append(checked.Versions, t.Version)
			t.Close()
		}
	}
	return checked, errors.Join(errs...)
}

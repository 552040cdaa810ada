package registry

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/watch"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/textfile"
)

// Checked is what a config's files would put in force.
type Checked struct {
	Versions []Version
	// Subjects counts those in the roles file, and Roles names their roles.
	Subjects int
	Roles    []string
	Warnings []string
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
		roles, err := readRoles(watcher.Read(c.Access.RolesFile, textfile.MaxSize))
		errs, checked.Subjects = append(errs, err), len(roles)
		checked.Roles = slices.Compact(slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(roles))...))))
	}
	if c.Path != "" && blank(watcher.Read(c.Path, textfile.MaxSize)) {
		checked.Warnings = append(checked.Warnings, "the file sets nothing, so a new host would filter nothing")
	}
	for _, slot := range slots {
		s := readSource(c, slot, watcher.Read)
		if s.err != nil {
			errs = append(errs, s.err)
		} else if t, err := l.try(ctx, s.candidate, c.Access.Namespaces); err != nil {
			errs = append(errs, err)
		} else {
			checked.Versions = append(checked.Versions, t.Version)
			checked.Warnings = append(checked.Warnings, unknownRoles(ctx, t, checked.Roles, c.Access.DefaultCollection)...)
			t.Close()
		}
	}
	return checked, errors.Join(errs...)
}

// unknownRoles finds a mistyped role by asking the policy: the stock ones
// answer a subject whose roles they do not know with the code no_role.
func unknownRoles(ctx context.Context, t *Trial, roles []string, collection string) (warnings []string) {
	if t.Version.Slot != abi.SlotRBAC || !t.Version.Stock {
		return nil
	}
	request := abi.Request{Action: abi.Action{Name: "read"}, Resource: abi.Resource{Type: collection}}
	var decision abi.Decision
	for i, role := range roles {
		request.Subject = abi.Subject{ID: "config-check", Type: "agent", Roles: roles[i : i+1]}
		if t.plugin.Decide(ctx, &request, &decision) == nil && decision.Code == "no_role" {
			warnings = append(warnings, fmt.Sprintf("the roles file gives the role %q, which the %s policy does not know; letter case counts", role, t.Version.Policy))
		}
	}
	return warnings
}

package host

import (
	"context"
	"errors"

	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/host/sandbox"
)

// Checked is what a config's files would put in force on an empty store.
type Checked struct {
	// Policies has one entry for each slot.
	Policies []CheckedPolicy `json:"policies"`
	// Subjects counts those in the roles file, and Roles names their roles.
	Subjects int      `json:"subjects"`
	Roles    []string `json:"roles"`
	// Warnings has the config's own, and those that only its files show.
	Warnings []string `json:"warnings"`
}

// CheckedPolicy is a version that loaded.
type CheckedPolicy struct {
	Slot    string `json:"slot"`
	Policy  string `json:"policy"`
	Version string `json:"version"`
}

// Check does what Open does with the files that a config names, down to
// configuring each policy in the sandbox. It opens no store and no port, and
// its error tells of every bad file.
func Check(ctx context.Context, cfg *config.Config) (Checked, error) {
	// A cache only if one is named: the data directory may be another user's.
	runtime := sandbox.NewRuntime(sandbox.Options{CacheDir: cfg.Plugins.CacheDir})
	defer runtime.Close()
	found, err := registry.Check(ctx, cfg, runtime)
	checked := Checked{
		Subjects: found.Subjects, Roles: append([]string{}, found.Roles...),
		Warnings: append(append([]string{}, cfg.Warnings()...), found.Warnings...),
	}
	for _, v := range found.Versions {
		checked.Policies = append(checked.Policies, CheckedPolicy{Slot: string(v.Slot), Policy: v.Policy, Version: v.ID()})
	}
	return checked, errors.Join((&Host{cfg: cfg}).checkListeners(ctx), err)
}

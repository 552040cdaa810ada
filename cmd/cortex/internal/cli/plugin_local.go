package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/cases"
	"github.com/cortex-host/cortex/internal/slotconfig"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/textfile"
)

// localModule is a module in a sandbox of this process, under the limits that
// the config would give it on a host.
type localModule struct {
	name    string
	runtime *sandbox.Runtime
	config  *config.Config
	// spec has the slot and policy filled in only for a stock name.
	spec sandbox.Spec
}

// openModule takes a file or a stock name. The caller closes the runtime.
func (a *app) openModule(name string) (*localModule, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	m := &localModule{name: name, config: cfg}
	var stockNames []string
	for _, slot := range swapSlots {
		names := stock.Policies(abi.Slot(slot))
		if policy := strings.ToLower(name); slices.Contains(names, policy) {
			m.spec = sandbox.Spec{Module: stock.Module(), Slot: abi.Slot(slot), Policy: policy}
		}
		stockNames = append(stockNames, names...)
	}
	if m.spec.Module == nil {
		if info, err := os.Stat(name); errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%s is neither a file nor a stock policy (%s)", name, strings.Join(stockNames, ", "))
		} else if err == nil && info.IsDir() {
			return nil, fmt.Errorf("%s is a folder: build it first, with `cortex plugin build %s -o FILE`", name, name)
		}
		if m.spec.Module, err = textfile.ReadFile(name, largestUpload); err != nil {
			return nil, err
		}
		m.spec.NoDiskCache = cfg.Security.Encryption
	}
	logger := hclog.New(&hclog.LoggerOptions{Output: a.stderr, Level: hclog.Debug, DisableTime: true})
	m.runtime = sandbox.NewRuntime(sandbox.Options{CacheDir: cfg.Plugins.CacheDir, Logger: logger})
	return m, nil
}

// inspect vets the module for a slot, or with "" for the first whose limits take it.
func (m *localModule) inspect(ctx context.Context, slot abi.Slot) (info sandbox.Info, err error) {
	slots := []abi.Slot{slot}
	if slot == "" {
		slots = []abi.Slot{abi.SlotRBAC, abi.SlotNamespace, abi.SlotEviction}
	}
	var tried []sandbox.Limits
	for _, slot := range slots {
		spec := m.spec
		if spec.Slot, spec.Limits = slot, slotconfig.Limits(m.config, slot); slices.Contains(tried, spec.Limits) {
			continue
		}
		if info, err = m.runtime.Inspect(ctx, spec); err == nil {
			return info, nil
		}
		tried = append(tried, spec.Limits)
	}
	return info, fmt.Errorf("%s: %w", m.name, err)
}

// trialFlags are what test and bench have in common.
type trialFlags struct {
	cmd                  *cobra.Command
	config, policy, slot string
}

func (f *trialFlags) add(cmd *cobra.Command) {
	f.cmd = cmd
	cmd.Flags().StringVar(&f.config, "plugin-config", "", "the policy's config, a TOML, YAML or JSON `file` (default the cases file's)")
	cmd.Flags().StringVar(&f.policy, "policy", "", "the `name` of the policy, if the module has several")
	choiceFlag(cmd, cmd.Flags(), &f.slot, "slot", "the policy's slot, if the module has several", append([]string{""}, swapSlots...)...)
}

// read returns what to load, and the cases file in paths if there is one. A flag
// beats a stock name, which beats the cases file.
func (f *trialFlags) read(ctx context.Context, m *localModule, paths []string) (spec sandbox.Spec, suite *cases.Suite, err error) {
	spec = m.spec
	spec.Slot, spec.Policy = cmp.Or(abi.Slot(f.slot), spec.Slot), cmp.Or(f.policy, spec.Policy)
	for _, path := range paths {
		data, err := textfile.ReadFile(path, textfile.MaxSize)
		if err != nil {
			return spec, nil, err
		}
		if suite, err = cases.Parse(path, data); err != nil {
			return spec, nil, err
		}
		spec.Slot, spec.Policy = cmp.Or(spec.Slot, suite.Slot), cmp.Or(spec.Policy, suite.Policy)
		if spec.Slot != suite.Slot {
			return spec, nil, fmt.Errorf("%s has cases for the %s slot, not for %s", path, suite.Slot, spec.Slot)
		}
	}
	if f.cmd.Flags().Changed("plugin-config") {
		spec.Config, err = cases.ReadConfig(f.config)
	} else if suite != nil {
		spec.Config, err = suite.Config()
	}
	if err == nil && spec.Slot == "" {
		spec.Slot, err = m.onlySlot(ctx, spec.Policy)
	}
	spec.Limits = slotconfig.Limits(m.config, spec.Slot)
	return spec, suite, err
}

// onlySlot returns the slot of the named policy, or with "" of all the policies.
func (m *localModule) onlySlot(ctx context.Context, policy string) (abi.Slot, error) {
	info, err := m.inspect(ctx, "")
	if err != nil {
		return "", err
	}
	var slots []abi.Slot
	for _, p := range info.Policies {
		if (policy == "" || p.Name == policy) && !slices.Contains(slots, p.Slot) {
			slots = append(slots, p.Slot)
		}
	}
	if len(slots) != 1 {
		return "", fmt.Errorf("%s holds %s; choose with --slot and --policy", m.name, cmp.Or(listPolicies(info.Policies), "no policy"))
	}
	return slots[0], nil
}

func listPolicies(policies []abi.Policy) string {
	var names []string
	for _, p := range policies {
		names = append(names, fmt.Sprintf("%s (%s)", p.Name, p.Slot))
	}
	return strings.Join(names, ", ")
}

func moduleBytes(n int64) string {
	unit, size := "B", float64(n)
	for _, next := range []string{"KiB", "MiB", "GiB"} {
		if size >= 1024 {
			unit, size = next, size/1024
		}
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0") + " " + unit
}

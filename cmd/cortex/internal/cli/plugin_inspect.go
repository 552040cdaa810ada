package cli

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/sandbox"
)

func init() { register("plugin", pluginInspectCommand) }

// moduleReport is the JSON of `plugin inspect`.
type moduleReport struct {
	Hash          string         `json:"hash"`
	Size          int            `json:"size"`
	ABIVersion    int            `json:"abi_version"`
	Policies      []modulePolicy `json:"policies"`
	Imports       []string       `json:"imports"`
	InitialMemory int64          `json:"initial_memory"`
	TableEntries  int64          `json:"table_entries"`
	// Limits has each slot for which there is a policy.
	Limits map[abi.Slot]moduleLimits `json:"limits"`
}

type modulePolicy struct {
	Slot abi.Slot `json:"slot"`
	Name string   `json:"name"`
}

// moduleLimits has the keys of [plugins.SLOT.limits].
type moduleLimits struct {
	ModuleSize    int64  `json:"module_size"`
	Memory        int64  `json:"memory"`
	TableSize     int64  `json:"table_size"`
	Fuel          int64  `json:"fuel"`
	Deadline      string `json:"deadline"`
	SetupFuel     int64  `json:"setup_fuel"`
	SetupDeadline string `json:"setup_deadline"`
	AnswerSize    int64  `json:"answer_size"`
	Instances     int    `json:"instances"`
}

func pluginInspectCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "inspect FILE_OR_STOCK_NAME",
		Short: "Show what a module holds, and the limits it would run under",
		Long: `Vets the module in the sandbox, with no host. The limits are those of the config,
or else the defaults.`,
		Example: "cortex plugin inspect policy.wasm",
		RunE: func(cmd *cobra.Command, args []string) error {
			module, err := a.openModule(args[0])
			if err != nil {
				return err
			}
			defer module.runtime.Close()
			info, err := module.inspect(cmd.Context(), "")
			if err != nil {
				return err
			}
			report := moduleReport{
				Hash: info.Hash, Size: info.Size, ABIVersion: info.ABIVersion, Policies: []modulePolicy{},
				Imports: append([]string{}, info.Imports...), InitialMemory: info.InitialMemory, TableEntries: info.TableEntries,
				Limits: map[abi.Slot]moduleLimits{},
			}
			for _, p := range info.Policies {
				report.Policies = append(report.Policies, modulePolicy(p))
				if _, done := report.Limits[p.Slot]; done || !slices.Contains(swapSlots, string(p.Slot)) {
					continue
				}
				inSlot, err := module.inspect(cmd.Context(), p.Slot)
				if err != nil {
					return err
				}
				report.Limits[p.Slot] = newModuleLimits(inSlot.Limits)
			}
			return a.printFields(report, report.fields(info.Policies)...)
		},
	}
}

func newModuleLimits(l sandbox.Limits) moduleLimits {
	return moduleLimits{
		l.ModuleBytes, l.MemoryBytes, l.TableEntries, l.Fuel, l.Deadline.String(),
		l.SetupFuel, l.SetupDeadline.String(), l.AnswerBytes, l.Instances,
	}
}

func (r *moduleReport) fields(policies []abi.Policy) []string {
	pairs := []string{
		"hash", r.Hash,
		"size", moduleBytes(int64(r.Size)),
		"ABI version", strconv.Itoa(r.ABIVersion),
		"policies", cmp.Or(listPolicies(policies), "none"),
		"imports", cmp.Or(listImports(r.Imports), "none"),
		"starts with", fmt.Sprintf("%s of memory, %d table entries", moduleBytes(r.InitialMemory), r.TableEntries),
	}
	for _, slot := range slices.Sorted(maps.Keys(r.Limits)) {
		l := r.Limits[slot]
		pairs = append(pairs, string(slot)+" limits", fmt.Sprintf(
			"module_size %s, memory %s, table_size %d, fuel %d, deadline %s, setup_fuel %d, setup_deadline %s, answer_size %s, instances %d",
			moduleBytes(l.ModuleSize), moduleBytes(l.Memory), l.TableSize, l.Fuel, l.Deadline,
			l.SetupFuel, l.SetupDeadline, moduleBytes(l.AnswerSize), l.Instances))
	}
	return pairs
}

// listImports names each imported module once, before its functions.
func listImports(imports []string) string {
	var groups []string
	last := ""
	for _, name := range slices.Compact(slices.Sorted(slices.Values(imports))) {
		module, function, _ := strings.Cut(name, ".")
		if module != last {
			groups, last = append(groups, module+":"), module
		}
		groups[len(groups)-1] += " " + function
	}
	return strings.Join(groups, "; ")
}

package sandbox

import (
	"context"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/cortex-host/cortex/abi"
)

// Spec says what to load. The Runtime keeps none of its slices.
type Spec struct {
	Module []byte
	Slot   abi.Slot
	// Policy may be empty if the module has only one for Slot.
	Policy string
	// Config is JSON. Empty means {}.
	Config []byte
	Limits Limits
	// NoDiskCache keeps the compiled code out of Options.CacheDir.
	NoDiskCache bool
}

// Info describes a module.
type Info struct {
	// Hash is the SHA-256 of the module as it was given, in hex.
	Hash       string
	Size       int
	ABIVersion int
	Policies   []abi.Policy
	// Imports are spelled module.name.
	Imports []string
	// InitialMemory, in bytes, and TableEntries are what an instance starts with.
	InitialMemory int64
	TableEntries  int64
	// Limits are those in force, with the defaults filled in.
	Limits Limits
}

// Inspect vets a module and asks it what it holds. It does not use spec's
// Policy or Config, and Slot only to choose the default limits.
func (r *Runtime) Inspect(ctx context.Context, spec Spec) (Info, error) {
	m, f := r.open(ctx, &spec)
	if f != nil {
		return Info{}, f
	}
	defer r.release(m)
	in, info, f := m.probe(ctx, &spec.Limits, newGuestLog(r.log))
	if f != nil {
		return Info{}, f
	}
	in.close()
	return info, nil
}

// Load vets, meters, compiles and configures a policy, and returns it ready to
// answer. ctx bounds the load only. The caller must close the Plugin.
func (r *Runtime) Load(ctx context.Context, spec Spec) (*Plugin, error) {
	m, f := r.open(ctx, &spec)
	if f != nil {
		return nil, f
	}
	p := &Plugin{runtime: r, module: m, slot: spec.Slot, faults: map[string]uint64{}}
	if f := p.start(ctx, &spec); f != nil {
		r.release(m)
		return nil, f
	}
	return p, nil
}

// open completes spec's limits and acquires its module.
func (r *Runtime) open(ctx context.Context, spec *Spec) (*module, *Fault) {
	if f := spec.Limits.check(); f != nil {
		return nil, f
	}
	if err := ctx.Err(); err != nil {
		return nil, canceled(err)
	}
	spec.Limits = spec.Limits.withDefaults(spec.Slot)
	return r.acquire(spec)
}

// probe starts an instance and has it describe the module.
func (m *module) probe(ctx context.Context, limits *Limits, log *guestLog) (*instance, Info, *Fault) {
	in, f := m.start(ctx, limits, log)
	if f != nil {
		return nil, Info{}, f
	}
	policies, f := in.describe()
	if f != nil {
		in.close()
		return nil, Info{}, f
	}
	info := Info{
		Hash: hex.EncodeToString(m.hash[:]), Size: m.size, ABIVersion: abi.Version, Policies: policies,
		InitialMemory: m.initialMemory(), TableEntries: int64(m.declared.TableEntries), Limits: *limits,
	}
	for _, imp := range m.declared.Imports {
		info.Imports = append(info.Imports, imp.Module+"."+imp.Name)
	}
	slices.Sort(info.Imports)
	info.Imports = slices.Compact(info.Imports)
	return in, info, nil
}

func (p *Plugin) start(ctx context.Context, spec *Spec) *Fault {
	began := time.Now()
	limits := spec.Limits
	log := newGuestLog(p.runtime.log.With("slot", string(p.slot), "module", hex.EncodeToString(p.module.hash[:6])))
	first, info, f := p.module.probe(ctx, &limits, log)
	if f != nil {
		return f
	}
	p.info = info
	if p.policy, f = choosePolicy(info.Policies, spec); f != nil {
		first.close()
		return f
	}
	configuration := abi.Configuration{Slot: p.slot, Policy: p.policy, Config: spec.Config}
	if len(spec.Config) == 0 {
		configuration.Config = []byte("{}")
	}
	encoded := configuration.Append(nil)
	if f := first.configure(encoded); f != nil {
		first.close()
		return f
	}
	p.pool = newPool(first, time.Since(began), func(ctx context.Context) (*instance, *Fault) {
		// The same calls as for the first, so that all start in the same state.
		in, _, f := p.module.probe(ctx, &limits, log)
		if f != nil {
			return nil, f
		}
		if f := in.configure(encoded); f != nil {
			in.close()
			return nil, f
		}
		return in, nil
	})
	return nil
}

func choosePolicy(policies []abi.Policy, spec *Spec) (string, *Fault) {
	var fitting, all []string
	for _, p := range policies {
		all = append(all, p.Name+" ("+string(p.Slot)+")")
		if p.Slot == spec.Slot {
			fitting = append(fitting, p.Name)
		}
	}
	list := func(names []string) string {
		if len(names) == 0 {
			return "none"
		}
		return printable(strings.Join(names, ", "))
	}
	named := slices.IndexFunc(policies, func(p abi.Policy) bool { return p.Name == spec.Policy })
	switch {
	case spec.Slot != abi.SlotNamespace && spec.Slot != abi.SlotRBAC && spec.Slot != abi.SlotEviction:
		return "", faultf(CodeWrongSlot, "there is no slot %q; the slots are namespace, rbac and eviction", spec.Slot)
	case slices.Contains(fitting, spec.Policy):
		return spec.Policy, nil
	case named >= 0:
		return "", faultf(CodeWrongSlot, "%s is a policy for the %s slot, not for %s", spec.Policy, policies[named].Slot, spec.Slot)
	case len(fitting) == 0:
		return "", faultf(CodeWrongSlot, "the module has no policy for the %s slot; it has %s", spec.Slot, list(all))
	case spec.Policy != "":
		return "", faultf(CodeUnknownPolicy, "the module has no policy %q; for the %s slot it has %s", spec.Policy, spec.Slot, list(fitting))
	case len(fitting) > 1:
		return "", faultf(CodeUnknownPolicy, "the module has several policies for the %s slot; name one of %s", spec.Slot, list(fitting))
	}
	return fitting[0], nil
}

package registry

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/config"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/slotconfig"
	"github.com/cortex-host/cortex/internal/stock"
	"github.com/cortex-host/cortex/internal/textfile"
)

// namespacesPolicy is the policy that namespacesSource configures.
const (
	namespacesPolicy = "namespaces"
	namespacesSource = "[[access.namespaces]]"
)

// Candidate is a version that has not been tried yet. It has a Stock name or a Module.
type Candidate struct {
	Slot      abi.Slot
	Stock     string
	Module    []byte
	Policy    string
	Signature []byte
	Source    string
	// Config is a file as it was saved, and ConfigName its name. Both are
	// empty for no config.
	Config     []byte
	ConfigName string
}

// Trial is a loaded version that no request sees. Close it.
type Trial struct {
	Version        Version
	plugin         *plugin
	module, config []byte
}

// Plugin returns the version's policy, until Close.
func (t *Trial) Plugin() *sandbox.Plugin { return t.plugin.Plugin }

// Close lets go of the version.
func (t *Trial) Close() { t.plugin.release() }

// loader is the only way from a module's bytes to a plugin, so that no route
// passes by the signature check.
type loader struct {
	config  *config.Config
	runtime *sandbox.Runtime
	trusted []signing.PublicKey
	plugins *plugins
}

func newLoader(c *config.Config, runtime *sandbox.Runtime) (*loader, error) {
	for _, slot := range slots {
		if err := slotconfig.Limits(c, slot).Validate(); err != nil {
			return nil, fault.Invalid("plugins."+string(slot)+".limits", "%w", err)
		}
	}
	trusted, err := signing.LoadPublicKeys(c.Plugins.TrustedKeys)
	if err != nil {
		return nil, fault.New(fault.InvalidArgument, "%w", err)
	}
	return &loader{config: c, runtime: runtime, trusted: trusted, plugins: &plugins{byID: map[string]*plugin{}}}, nil
}

// try loads a candidate. A policy named "namespaces" that has no config of its
// own gets the namespaces given.
func (l *loader) try(ctx context.Context, c Candidate, namespaces []config.Namespace) (*Trial, error) {
	t, err := newTrial(c)
	if err != nil {
		return nil, err
	}
	v := &t.Version
	var doc *textfile.Value
	switch {
	case c.ConfigName != "" || len(c.Config) > 0:
		if doc, err = t.configure(cmp.Or(c.ConfigName, "config"), c.Config); err != nil {
			return nil, err
		}
	case c.Slot == abi.SlotNamespace && len(namespaces) > 0:
		if v.Policy, err = l.policyName(ctx, t); err != nil {
			return nil, err
		}
		if v.Policy == namespacesPolicy {
			if t.config, err = json.Marshal(map[string]any{"namespaces": namespaces}); err != nil {
				return nil, err
			}
			v.ConfigHash, v.ConfigSource = hash(t.config), namespacesSource
		}
	}
	return t, l.load(ctx, t, doc)
}

func newTrial(c Candidate) (*Trial, error) {
	if c.Stock == "" {
		return &Trial{module: c.Module, Version: Version{
			Slot: c.Slot, Hash: hash(c.Module), Policy: c.Policy, Source: cmp.Or(c.Source, "upload"), Signature: c.Signature,
		}}, nil
	}
	name, names := strings.ToLower(c.Stock), stock.Policies(c.Slot)
	switch {
	case !slices.Contains(names, name):
		return nil, fault.Invalid("stock", "the %s slot has no stock policy %q; it has %s", c.Slot, c.Stock, strings.Join(names, ", "))
	case c.Policy != "" && c.Policy != name:
		return nil, fault.Invalid("policy", "picks a policy in a module file; a stock name needs none")
	}
	return &Trial{Version: Version{Slot: c.Slot, Policy: name, Stock: true, Source: "stock"}.local()}, nil
}

// policyName asks the module for its only policy of the slot. If it has none
// or several, the name stays empty and the load says so.
func (l *loader) policyName(ctx context.Context, t *Trial) (string, error) {
	if t.Version.Policy != "" {
		return t.Version.Policy, nil
	}
	spec, err := l.admit(t)
	if err != nil {
		return "", err
	}
	info, err := l.runtime.Inspect(ctx, spec)
	if err != nil {
		return "", refusal(t, nil, err)
	}
	fitting := slices.DeleteFunc(info.Policies, func(p abi.Policy) bool { return p.Slot != spec.Slot })
	if len(fitting) != 1 {
		return "", nil
	}
	return fitting[0].Name, nil
}

// load completes t.Version and sets t.plugin. doc is the config's file, if any.
func (l *loader) load(ctx context.Context, t *Trial, doc *textfile.Value) error {
	spec, err := l.admit(t)
	if err != nil {
		return err
	}
	if t.plugin = l.plugins.get(t.Version.ID()); t.plugin != nil {
		return nil
	}
	loaded, err := l.runtime.Load(ctx, spec)
	if err != nil {
		return refusal(t, doc, err)
	}
	t.Version.Policy = loaded.Policy()
	t.plugin = l.plugins.add(t.Version.ID(), loaded)
	return nil
}

// admit checks the signature and only then hands out the module.
func (l *loader) admit(t *Trial) (sandbox.Spec, error) {
	v := &t.Version
	spec := sandbox.Spec{Slot: v.Slot, Policy: v.Policy, Config: t.config, Limits: slotconfig.Limits(l.config, v.Slot)}
	if v.Stock {
		spec.Module = stock.Module()
		return spec, nil
	}
	var signer signing.PublicKey
	if len(l.trusted) == 0 {
		signer = signing.Signer(t.module, v.Signature)
	} else {
		var err error
		if signer, err = signing.Verify(t.module, v.Signature, l.trusted); err != nil {
			refused := fault.New(fault.FailedPrecondition,
				"%s: %w, and [plugins] trusted_keys is set: sign it with `cortex plugin sign` and load it again", v.Source, err)
			refused.Code = "plugin_untrusted"
			return sandbox.Spec{}, refused
		}
	}
	v.Signer = signer.String()
	// Compiled code is as telling as the module, which encryption must hide.
	spec.Module, spec.NoDiskCache = t.module, l.config.Security.Encryption
	return spec, nil
}

// refusal words the sandbox's reason for the operator.
func refusal(t *Trial, doc *textfile.Value, err error) error {
	f, ok := errors.AsType[*sandbox.Fault](err)
	if !ok || f.Code == sandbox.CodeCanceled {
		return err
	}
	v := t.Version
	where := v.Source
	switch {
	case f.Code == sandbox.CodeConfig && doc != nil:
		where = fmt.Sprintf("%s:%d", doc.File, blame(doc, f.Message).Line)
	case f.Code == sandbox.CodeConfig && v.ConfigSource != "":
		where = v.ConfigSource
	case v.Stock:
		where = "stock policy " + v.Policy
	}
	refused := fault.New(fault.InvalidArgument, "%s: %w", where, f)
	refused.Code = f.Code
	return refused
}

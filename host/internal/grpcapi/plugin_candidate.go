package grpcapi

import (
	"context"
	"errors"
	"io"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/host/internal/replay"
	"github.com/cortex-host/cortex/host/sandbox"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/signing"
	"github.com/cortex-host/cortex/internal/textfile"
)

// longestLabel bounds the names that a version keeps in the history.
const longestLabel = 1024

// LoadPlugin implements the RPC.
func (s *PluginService) LoadPlugin(stream cortexv1.PluginService_LoadPluginServer) error {
	ctx := stream.Context()
	req, err := receiveCandidate(s.registry, stream.Recv, func(first, next *cortexv1.LoadPluginRequest) error {
		if first.Cases = append(first.Cases, next.GetCases()...); len(first.GetCases()) > textfile.MaxSize {
			return fault.Invalid("cases", "is larger than the limit of %d MiB", textfile.MaxSize>>20)
		}
		return nil
	})
	if err != nil {
		return err
	}
	trial, err := s.try(ctx, req.GetCandidate())
	if err != nil {
		return err
	}
	defer trial.Close()
	if req.GetCasesName() != "" || len(req.GetCases()) > 0 {
		if err := s.registry.Test(ctx, trial, req.GetCasesName(), req.GetCases()); err != nil {
			return err
		}
	}
	put, state := s.registry.Activate, pluginActive
	if req.GetShadow() {
		put, state = s.registry.Shadow, pluginShadow
	}
	entry, err := put(ctx, trial)
	if err != nil {
		return err
	}
	loaded := entryMessage(entry, state)
	loaded.Note = s.registry.Idle(entry.Slot)
	return stream.SendAndClose(loaded)
}

// ReplayPlugin implements the RPC.
func (s *PluginService) ReplayPlugin(stream cortexv1.PluginService_ReplayPluginServer) error {
	ctx := stream.Context()
	req, err := receiveCandidate(s.registry, stream.Recv, nil)
	if err != nil {
		return err
	}
	trial, err := s.try(ctx, req.GetCandidate())
	if err != nil {
		return err
	}
	defer trial.Close()
	slot := trial.Version.Slot
	q := replay.Query{Log: s.log, Active: s.registry.Status().Slot(slot).Active.ID(), ActiveOnly: req.GetActiveOnly()}
	if req.GetSince() != nil {
		q.Since = req.GetSince().AsTime()
	}
	report, err := s.replay(ctx, q, trial.Plugin())
	if err != nil {
		return err
	}
	report.Slot, report.ActiveVersion, report.CandidateVersion = string(slot), q.Active, trial.Version.ID()
	// It has read the log, and every reading of the log is on record.
	rec := audit.New(caller.From(ctx), "plugin.replayed", string(slot), audit.Success()).
		With("version", report.GetCandidateVersion()).With("source", trial.Version.Source).
		With("replayed", report.GetReplayed()).With("changed", report.GetChanged())
	if err := s.log.Write(ctx, rec); err != nil {
		return err
	}
	return stream.SendAndClose(report)
}

func (s *PluginService) replay(ctx context.Context, q replay.Query, candidate *sandbox.Plugin) (*cortexv1.ReplayPluginResponse, error) {
	switch candidate.Slot() {
	case abi.SlotRBAC:
		return replay.RBAC(ctx, q, candidate)
	case abi.SlotNamespace:
		return replay.Namespaces(ctx, q, candidate)
	default:
		// Not through a Snapshot, whose calls the shadow would count.
		active, err := s.registry.TryVersion(ctx, abi.SlotEviction, "active", "", nil)
		if err != nil {
			return nil, err
		}
		defer active.Close()
		return replay.Eviction(ctx, s.sweeper, active.Plugin(), candidate)
	}
}

// try takes what receiveCandidate has checked.
func (s *PluginService) try(ctx context.Context, c *cortexv1.PluginCandidate) (*registry.Trial, error) {
	slot := abi.Slot(c.GetSlot())
	if c.GetVersion() != "" {
		return s.registry.TryVersion(ctx, slot, c.GetVersion(), c.GetConfigName(), c.GetConfig())
	}
	return s.registry.Try(ctx, registry.Candidate{
		Slot: slot, Stock: c.GetStock(), Module: c.GetModule(), Policy: c.GetPolicy(), Signature: c.GetSignature(),
		Source: c.GetSource(), Config: c.GetConfig(), ConfigName: c.GetConfigName(),
	})
}

type candidateRequest interface {
	GetCandidate() *cortexv1.PluginCandidate
}

// receiveCandidate joins a stream's messages into the first, and stops as soon
// as a limit is passed. join, if set, adds a request's other pieces.
func receiveCandidate[R candidateRequest](r *registry.Registry, receive func() (R, error), join func(first, next R) error) (R, error) {
	first, err := receive()
	if err != nil && !errors.Is(err, io.EOF) {
		return first, err
	}
	c := first.GetCandidate()
	slot, err := registry.ParseSlot(c.GetSlot())
	if err != nil {
		return first, err
	}
	c.Slot = string(slot)
	for {
		if err := checkCandidateSize(c, r.ModuleLimit(slot)); err != nil {
			return first, err
		}
		next, err := receive()
		if errors.Is(err, io.EOF) {
			return first, checkCandidate(c)
		}
		if err == nil && join != nil {
			err = join(first, next)
		}
		if err != nil {
			return first, err
		}
		more := next.GetCandidate()
		c.Module = append(c.Module, more.GetModule()...)
		c.Config = append(c.Config, more.GetConfig()...)
		c.Signature = append(c.Signature, more.GetSignature()...)
	}
}

func checkCandidateSize(c *cortexv1.PluginCandidate, moduleLimit int64) error {
	switch {
	case int64(len(c.GetModule())) > moduleLimit:
		tooLarge := fault.Invalid("module", "is larger than the limit of %d bytes; raise module_size under [plugins.%s.limits], or build with TinyGo", moduleLimit, c.GetSlot())
		tooLarge.Code = sandbox.CodeModuleTooLarge
		return tooLarge
	case len(c.GetConfig()) > textfile.MaxSize:
		return fault.Invalid("config", "is larger than the limit of %d MiB", textfile.MaxSize>>20)
	case len(c.GetSignature()) > signing.MaxSize:
		return fault.Invalid("signature", "is too large to be one; send the .sig file")
	case len(c.GetSource()) > longestLabel:
		return fault.Invalid("source", "is longer than %d bytes", longestLabel)
	case len(c.GetConfigName()) > longestLabel:
		return fault.Invalid("config_name", "is longer than %d bytes", longestLabel)
	}
	return nil
}

func checkCandidate(c *cortexv1.PluginCandidate) error {
	given := 0
	for _, size := range []int{len(c.GetStock()), len(c.GetModule()), len(c.GetVersion())} {
		given += min(size, 1)
	}
	switch {
	case given != 1:
		return fault.Invalid("candidate", "needs exactly one of stock, module and version")
	case c.GetVersion() != "" && c.GetPolicy() != "":
		return fault.Invalid("policy", "picks a policy in a module file; a version has its own")
	}
	return nil
}

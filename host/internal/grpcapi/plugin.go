package grpcapi

import (
	"context"
	"strconv"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/registry"
	"github.com/cortex-host/cortex/host/internal/retention"
	"github.com/cortex-host/cortex/internal/fault"
)

// PluginService implements cortex.v1.PluginService.
type PluginService struct {
	cortexv1.UnimplementedPluginServiceServer
	registry *registry.Registry
	log      *audit.Log
	sweeper  *retention.Sweeper
}

// NewPluginService returns the service.
func NewPluginService(r *registry.Registry, log *audit.Log, sweeper *retention.Sweeper) *PluginService {
	return &PluginService{registry: r, log: log, sweeper: sweeper}
}

// ListPlugins implements the RPC.
func (s *PluginService) ListPlugins(context.Context, *cortexv1.ListPluginsRequest) (*cortexv1.ListPluginsResponse, error) {
	list := &cortexv1.ListPluginsResponse{}
	for _, slot := range s.registry.Status().Slots {
		list.Plugins = append(list.Plugins, runningMessage(slot.Active, pluginActive))
		if slot.Shadow != nil {
			list.Plugins = append(list.Plugins, runningMessage(slot.Shadow, pluginShadow))
		}
	}
	return list, nil
}

// ListPluginHistory implements the RPC. A token is the seq to go on from.
func (s *PluginService) ListPluginHistory(ctx context.Context, req *cortexv1.ListPluginHistoryRequest) (*cortexv1.ListPluginHistoryResponse, error) {
	slot, err := registry.ParseSlot(req.GetSlot())
	if err != nil {
		return nil, err
	}
	size := int(min(req.GetPageSize(), listingMost))
	if size < 0 {
		return nil, fault.Invalid("page_size", "must not be negative")
	} else if size == 0 {
		size = listingDefault
	}
	var from uint64
	if token := req.GetPageToken(); token != "" {
		if from, err = strconv.ParseUint(token, 36, 64); err != nil || from == 0 {
			return nil, fault.Invalid("page_token", "is not one that this list gave out: start again without it")
		}
	}
	entries, err := s.registry.History(ctx, slot, from, size)
	if err != nil {
		return nil, err
	}
	page, now := &cortexv1.ListPluginHistoryResponse{}, s.registry.Status().Slot(slot)
	for _, entry := range entries {
		state := ""
		if entry.Seq == now.Active.Seq {
			state = pluginActive
		} else if now.Shadow != nil && entry.Seq == now.Shadow.Seq {
			state = pluginShadow
		}
		page.Plugins = append(page.Plugins, entryMessage(entry, state))
	}
	if n := len(entries); n > 0 && entries[n-1].Seq > 1 {
		page.NextPageToken = strconv.FormatUint(entries[n-1].Seq-1, 36)
	}
	return page, nil
}

// RollbackPlugin implements the RPC.
func (s *PluginService) RollbackPlugin(ctx context.Context, req *cortexv1.RollbackPluginRequest) (*cortexv1.PluginVersion, error) {
	slot, err := registry.ParseSlot(req.GetSlot())
	if err != nil {
		return nil, err
	}
	entry, err := s.registry.Rollback(ctx, slot, req.GetVersion())
	if err != nil {
		return nil, err
	}
	return entryMessage(entry, pluginActive), nil
}

// PromotePlugin implements the RPC.
func (s *PluginService) PromotePlugin(ctx context.Context, req *cortexv1.PromotePluginRequest) (*cortexv1.PluginVersion, error) {
	slot, err := registry.ParseSlot(req.GetSlot())
	if err != nil {
		return nil, err
	}
	entry, err := s.registry.Promote(ctx, slot, req.GetVersion())
	if err != nil {
		return nil, err
	}
	return entryMessage(entry, pluginActive), nil
}

// DiscardShadow implements the RPC.
func (s *PluginService) DiscardShadow(ctx context.Context, req *cortexv1.DiscardShadowRequest) (*cortexv1.PluginVersion, error) {
	slot, err := registry.ParseSlot(req.GetSlot())
	if err != nil {
		return nil, err
	}
	last, err := s.registry.DiscardShadow(ctx, slot)
	if err != nil {
		return nil, err
	}
	return runningMessage(last, ""), nil
}

// The values of PluginVersion.state.
const (
	pluginActive = "active"
	pluginShadow = "shadow"
)

func entryMessage(e *registry.Entry, state string) *cortexv1.PluginVersion {
	return &cortexv1.PluginVersion{
		Slot: string(e.Slot), Version: e.ID(), State: state, Hash: e.Hash, Policy: e.Policy,
		Source: e.Source, ConfigSource: e.ConfigSource, Signer: e.Signer,
		Action: e.Action, LoadedBy: e.By, LoadedAt: timeOrNil(e.Time), Reason: e.Reason, Seq: e.Seq,
	}
}

func runningMessage(r *registry.Running, state string) *cortexv1.PluginVersion {
	m := entryMessage(&r.Entry, state)
	m.Problem = r.Problem
	if report := r.Report; report != nil {
		m.Shadow = &cortexv1.ShadowReport{Compared: report.Compared, Disagreed: report.Disagreed, Failed: report.Failed, Skipped: report.Skipped}
		for _, s := range report.Samples {
			m.Shadow.Samples = append(m.Shadow.Samples, &cortexv1.ShadowSample{
				Time: timeOrNil(s.Time), Subject: s.Subject, Action: s.Action, Resource: s.Resource, Active: s.Active, Shadow: s.Shadow,
			})
		}
	}
	return m
}

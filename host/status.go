package host

import (
	"context"
	"os"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/storage"
)

// status says as much as it can: what it cannot learn becomes a warning.
func (h *Host) status(ctx context.Context) *cortexv1.GetStatusResponse {
	access, policies, notReady := h.registry.Config().Access, h.registry.Status(), h.ready()
	s := &cortexv1.GetStatusResponse{
		Version: h.opts.Version, StartedAt: timestamppb.New(h.started), Ready: notReady == nil,
		AuthMode: h.cfg.Auth.Mode, AccessMode: access.Mode, Enforcement: access.Enforcement, EnforceOnly: access.EnforceOnly,
		Backend: h.store.Stats().Backend, Encryption: h.store.Encrypted(),
	}
	if notReady != nil {
		s.Warnings = append(s.Warnings, "not ready: "+notReady.Error())
	}
	s.Warnings = append(s.Warnings, policies.Warnings...)
	for _, slot := range policies.Slots {
		s.Policies = append(s.Policies, &cortexv1.SlotStatus{Slot: string(slot.Slot), Policy: slot.Active.Policy, Version: slot.Active.ID()})
	}

	err := h.store.View(ctx, func(r *storage.Reader) error {
		counts, err := r.Counts()
		s.Nodes, s.DeletedNodes, s.Edges = uint64(counts.Live), uint64(counts.Deleted), uint64(counts.Edges)
		if err != nil || !s.GetEncryption() {
			return err
		}
		keys, err := r.KeyStatus()
		if keys.Damaged > 0 {
			s.Warnings = append(s.Warnings, "re-sealing met damaged records, so the old data keys stay; the host's log names them")
		}
		return err
	})
	var hosts []storage.Host
	if err == nil {
		hosts, err = h.store.Hosts(ctx)
	}
	if err != nil {
		s.Warnings = append(s.Warnings, "counts or hosts are missing: "+err.Error())
	}
	for _, host := range hosts {
		s.Hosts = append(s.Hosts, &cortexv1.HostStatus{
			Id: host.ID, Name: host.Name, Address: host.Address, Version: host.Release,
			SeenAt: timestamppb.New(host.SeenAt), Policies: host.Policies, Jobs: host.Jobs,
		})
	}
	return s
}

// describe is what the other hosts of the store learn of this one.
func (h *Host) describe() storage.HostInfo {
	name, _ := os.Hostname() // a host without a name is still listed
	info := storage.HostInfo{Name: name, Address: h.GRPCAddr(), Release: h.opts.Version, Policies: map[string]string{}}
	snap := h.registry.Acquire()
	defer snap.Release()
	for _, slot := range []abi.Slot{abi.SlotNamespace, abi.SlotRBAC, abi.SlotEviction} {
		info.Policies[string(slot)] = snap.Version(slot)
	}
	return info
}

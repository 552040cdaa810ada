package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("", statusCommand) }

func statusCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Show the host's health, modes and policies",
		Long:    "Show the host's health, modes and policies. The exit status is 1 if it is not ready.",
		Example: "cortex status\ncortex status --format json",
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			s, err := cortexv1.NewHostServiceClient(c.Conn()).GetStatus(cmd.Context(), &cortexv1.GetStatusRequest{})
			if err != nil {
				return err
			}
			if err := a.printFields(s, statusFields(a.target, s)...); err != nil || s.GetReady() {
				return err
			}
			return exitFailed
		}),
	}
}

func statusFields(addr string, s *cortexv1.GetStatusResponse) []string {
	var fields []string
	for _, warning := range s.GetWarnings() {
		fields = append(fields, "WARNING", warning)
	}
	state, enforcement, store := "NOT READY", s.GetEnforcement(), s.GetBackend()+", not encrypted"
	if s.GetReady() {
		state = "ready"
	}
	if only := s.GetEnforceOnly(); len(only) > 0 {
		enforcement += " (enforce_only: " + strings.Join(only, ", ") + ")"
	}
	if s.GetEncryption() {
		store = s.GetBackend() + ", encrypted"
	}
	fields = append(fields,
		"Status", state, "Address", addr, "Version", s.GetVersion(), "Started", when(s.GetStartedAt()),
		"Auth mode", s.GetAuthMode(), "Access mode", s.GetAccessMode(), "Enforcement", enforcement, "Store", store,
		"Graph", fmt.Sprintf("%s, %d soft-deleted, %s", counted(s.GetNodes(), "node"), s.GetDeletedNodes(), counted(s.GetEdges(), "edge")))
	for _, p := range s.GetPolicies() {
		fields = append(fields, "Policy "+p.GetSlot(), p.GetPolicy()+" "+p.GetVersion())
	}
	if s.GetBackend() == "bbolt" {
		return fields // which has one host, the one described above
	}
	for _, h := range s.GetHosts() {
		line := fmt.Sprintf("%s at %s, %s, seen %s", h.GetId(), h.GetAddress(), h.GetVersion(), when(h.GetSeenAt()))
		for _, slot := range slices.Sorted(maps.Keys(h.GetPolicies())) {
			line += ", " + slot + " " + h.GetPolicies()[slot]
		}
		fields = append(fields, "Host", line)
	}
	return fields
}

// counted returns "1 node" or "2 nodes".
func counted(n uint64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return decimal(n) + " " + noun + "s"
}

package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("", statusCommand) }

func statusCommand(a *app) *cobra.Command {
	var wait time.Duration
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the host's health, modes and policies",
		Long:    "Show the host's health, modes and policies. The exit status is 1 if it is not ready.",
		Example: "cortex status\ncortex status --wait 30s --format json",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if wait > 0 {
				a.awaitHost(cmd.Context(), wait)
			}
			c, err := a.client()
			if err != nil {
				return err
			}
			s, err := hostStatus(cmd.Context(), c)
			if err != nil {
				return err
			}
			if err := a.printFields(s, statusFields(a.target, s)...); err != nil || s.GetReady() {
				return err
			}
			return exitFailed
		},
	}
	durationFlag(cmd, &wait, "wait", "wait this long for a starting host to be ready")
	return cmd
}

func hostStatus(ctx context.Context, c *client.Client) (*cortexv1.GetStatusResponse, error) {
	return cortexv1.NewHostServiceClient(c.Conn()).GetStatus(ctx, &cortexv1.GetStatusRequest{})
}

// awaitHost returns once waiting can change nothing; the call that follows
// reports the outcome. It dials anew each time, because a starting host has
// yet to write its address and the operator token.
func (a *app) awaitHost(ctx context.Context, wait time.Duration) {
	cfg, err := a.config()
	if err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		c, err := a.dial(cfg)
		if err != nil {
			return
		}
		s, err := hostStatus(ctx, c)
		_ = c.Close() // the call has ended
		if s.GetReady() || err != nil && status.Code(err) != codes.Unavailable && a.anonymous == "" {
			return
		}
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

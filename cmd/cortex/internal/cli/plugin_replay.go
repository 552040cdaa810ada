package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
)

func init() { register("plugin", pluginReplayCommand) }

func pluginReplayCommand(a *app) *cobra.Command {
	var flags candidateFlags
	var version string
	var activeOnly, failOnChange bool
	since := timestamppb.New(time.Now().AddDate(0, 0, -7))
	cmd := &cobra.Command{
		Use:   "replay SLOT [FILE_OR_STOCK_NAME]",
		Short: "Show what a candidate would answer differently",
		Long: `Runs the logged requests through a candidate and compares its answers with the
logged ones. For the eviction slot, it compares the nodes that the candidate and
the active version would evict now. No policy and no node is changed.`,
		Example: `cortex plugin replay rbac roles --plugin-config roles.yaml
cortex plugin replay rbac policy.wasm --since 30d --fail-on-change
cortex plugin replay rbac --version active --plugin-config next.yaml
cortex plugin replay eviction lru`,
		ValidArgsFunction: completeCandidate,
		RunE: func(cmd *cobra.Command, args []string) error {
			name := strings.Join(args[1:], "")
			if (name == "") == (version == "") {
				return usagef("give either FILE_OR_STOCK_NAME or --version")
			}
			candidate, err := flags.read(args[0], name)
			if err != nil {
				return err
			}
			candidate.Version = version
			report, err := a.replay(cmd, &cortexv1.ReplayPluginRequest{Candidate: candidate, Since: since, ActiveOnly: activeOnly})
			if err == nil {
				err = a.printReplay(report)
			}
			if err == nil && failOnChange && report.GetChanged() {
				a.notef("cortex: the candidate answers differently, and --fail-on-change is set")
				return exitFailed
			}
			return err
		},
	}
	flags.add(cmd)
	timeFlag(cmd, &since, "since", "where to start in the log, by default 7d")
	cmd.Flags().StringVar(&version, "version", "", "replay a `version` from the history, or \"active\", in place of a file")
	cmd.Flags().BoolVar(&activeOnly, "active-only", false, "leave out the records that earlier versions made")
	cmd.Flags().BoolVar(&failOnChange, "fail-on-change", false, "exit with 1 if anything would be answered differently")
	return cmd
}

func (a *app) replay(cmd *cobra.Command, first *cortexv1.ReplayPluginRequest) (*cortexv1.ReplayPluginResponse, error) {
	svc, err := stub(a, cortexv1.NewPluginServiceClient)
	if err != nil {
		return nil, err
	}
	stream, err := svc.ReplayPlugin(cmd.Context())
	if err != nil {
		return nil, err
	}
	pieces := cutCandidate(first.GetCandidate())
	for err = stream.Send(first); err == nil && len(pieces) > 0; pieces = pieces[1:] {
		err = stream.Send(&cortexv1.ReplayPluginRequest{Candidate: pieces[0]})
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err // after io.EOF, the host's answer says why
	}
	return stream.CloseAndRecv()
}

func (a *app) printReplay(r *cortexv1.ReplayPluginResponse) error {
	if r.GetEviction() == nil && r.GetReplayed() == 0 {
		a.notef("warning: the log has no request that could be replayed, so this shows nothing about the candidate")
	}
	if r.GetTruncated() {
		a.notef("warning: the lists are cut short; the counts are complete")
	}
	if a.wantsJSON() {
		return a.printJSON(r)
	}
	a.printf("%s: candidate %s, active %s", r.GetSlot(), r.GetCandidateVersion(), r.GetActiveVersion())
	if r.GetEviction() != nil {
		return a.printEvictionReplay(r.GetEviction())
	}
	a.printf("%d replayed: %d unchanged, %d newly denied, %d newly allowed, %d failing, %d otherwise changed",
		r.GetReplayed(), r.GetUnchanged(), r.GetNewlyDenied(), r.GetNewlyAllowed(), r.GetFailing(), r.GetOtherwiseChanged())
	var apart []string
	for _, cause := range slices.Sorted(maps.Keys(r.GetNotReplayable())) {
		apart = append(apart, fmt.Sprintf("%d %s", r.GetNotReplayable()[cause], cause))
	}
	if len(apart) > 0 {
		a.printf("not replayable, and so unknown: %s", strings.Join(apart, ", "))
	}
	if n := r.GetFromEarlierVersions(); n > 0 {
		a.printf("%d of the differences are with records of earlier versions; --active-only leaves those out", n)
	}
	if len(r.GetGroups()) == 0 {
		return nil
	}
	a.printf("")
	header := []string{"CHANGE", "COUNT", "SUBJECT", "ACTION", "RESOURCE", "RECORDS", "REASON"}
	return printList(a, each(r.GetGroups()), header, func(g *cortexv1.ReplayGroup) []string {
		var records []string
		for _, id := range g.GetRecordIds() {
			records = append(records, shortID(id))
		}
		change := strings.ReplaceAll(g.GetChange(), "_", " ")
		return []string{change, strconv.FormatUint(g.GetCount(), 10), g.GetSubject(), g.GetAction(), g.GetResource(), strings.Join(records, " "), g.GetReason()}
	})
}

func (a *app) printEvictionReplay(e *cortexv1.EvictionReplay) error {
	a.printf("the active version would evict %d nodes now and the candidate %d; they agree on %d", e.GetActiveCount(), e.GetCandidateCount(), e.GetBothCount())
	if why := e.GetActiveFailure(); why != "" {
		a.printf("the active version fails: %s", render.Line(why))
	}
	if why := e.GetCandidateFailure(); why != "" {
		a.printf("the candidate fails: %s", render.Line(why))
	}
	var rows [][]string
	for i, ids := range [][]string{e.GetOnlyCandidate(), e.GetOnlyActive(), e.GetBoth()} {
		for _, id := range ids {
			rows = append(rows, []string{id, []string{"candidate", "active", "both"}[i]})
		}
	}
	if len(rows) == 0 {
		return nil
	}
	a.printf("")
	return printList(a, each(rows), []string{"NODE", "EVICTED BY"}, slices.Clone)
}

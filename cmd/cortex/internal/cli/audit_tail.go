package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/sdk/client"
)

func auditTailCommand(a *app) *cobra.Command {
	last := 10
	cmd := &cobra.Command{
		Use:   "tail",
		Short: "Follow the log live",
		Long: `Show the newest records, and then each new one until interrupted. If the host
restarts, tail waits for it and misses nothing. JSON is one record to a line.`,
		Example: "cortex audit tail\ncortex audit tail --denied --last 0 --format json",
	}
	filter := auditFilterFlags(cmd)
	lastFlag(cmd, &last, "how many earlier records to show first, up to 1000")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		svc, err := stub(a, cortexv1.NewAuditServiceClient)
		if err != nil {
			return err
		}
		t := &auditTail{app: a, svc: svc, req: &cortexv1.TailAuditRecordsRequest{Filter: filter, Last: int32(min(last, 1<<30))}}
		return t.run(cmd.Context())
	}
	return cmd
}

type auditTail struct {
	app   *app
	svc   cortexv1.AuditServiceClient
	req   *cortexv1.TailAuditRecordsRequest
	table *render.Table
	// waiting is set while the host is away.
	waiting bool
}

func (t *auditTail) run(ctx context.Context) error {
	for {
		err := t.follow(ctx)
		switch code := status.Code(err); {
		case ctx.Err() != nil:
			return nil // An interrupt is how a tail ends.
		case err == nil:
			continue // The host wants to admit the caller again.
		case t.req.GetResumeToken() == "" || code != codes.Unavailable && code != codes.Canceled && code != codes.Aborted:
			return err
		case !t.waiting:
			t.app.notef("cortex: %s; trying again", message(err))
		}
		t.waiting = true
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
}

func (t *auditTail) follow(ctx context.Context) error {
	stream, err := t.svc.TailAuditRecords(ctx, t.req)
	if err != nil {
		return err
	}
	for batch, err := range client.Received(stream.Recv) {
		if err == nil {
			err = t.print(batch.GetRecords())
		}
		if err != nil {
			return err
		}
		t.req.ResumeToken, t.waiting = batch.GetResumeToken(), false
	}
	return nil
}

func (t *auditTail) print(records []*cortexv1.AuditRecord) error {
	for _, r := range records {
		if !t.app.wantsJSON() {
			if t.table == nil {
				t.table = render.NewTable(t.app.stdout, auditHeader...)
			}
			t.table.Row(auditRow(auditJSON(r.GetJson()))...)
		} else if _, err := fmt.Fprintln(t.app.stdout, render.Line(r.GetJson())); err != nil {
			return err
		}
	}
	if t.table == nil {
		return nil
	}
	return t.table.Flush()
}

package cli

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/logreport"
	"github.com/cortex-host/cortex/storage"
)

func auditVerifyCommand(a *app) *cobra.Command {
	var files []string
	var backup, proof string
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that no record was changed, removed or moved",
		Long: `Check every record of the running host, or else of the stopped store in the data
directory, or of a backup. It names the first bad record of each stream, and exits 1.

Only a checkpoint that was kept elsewhere shows that the whole store was replaced
by an older copy.`,
		Example: `cortex audit verify --checkpoint audit.checkpoint
cortex audit verify --backup cortex.backup
cortex audit verify --proof proof.json --checkpoint audit.checkpoint`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			kept, err := readCheckpoints(files)
			if err != nil {
				return err
			}
			if cmd.Flags().Changed("proof") {
				return a.verifyProof(proof, kept)
			}
			var res *cortexv1.VerifyAuditLogResponse
			switch ctx := cmd.Context(); {
			case cmd.Flags().Changed("backup"):
				res, err = a.verifyBackup(ctx, backup, kept)
			case a.hostRunning():
				res, err = a.verifyOnHost(ctx, kept)
			default:
				res, err = a.verifyStopped(ctx, kept)
			}
			if err != nil {
				return err
			}
			return a.printVerified(res, len(kept))
		},
	}
	cmd.Flags().StringArrayVar(&files, "checkpoint", nil, "a `file` of checkpoints that the log must extend (repeatable)")
	cmd.Flags().StringVar(&backup, "backup", "", "check this backup `file`")
	cmd.Flags().StringVar(&proof, "proof", "", "check only this `file`, from audit show --proof")
	cmd.MarkFlagsMutuallyExclusive("backup", "proof")
	return cmd
}

func (a *app) verifyOnHost(ctx context.Context, kept []*storage.Checkpoint) (*cortexv1.VerifyAuditLogResponse, error) {
	svc, err := stub(a, cortexv1.NewAuditServiceClient)
	if err != nil {
		return nil, err
	}
	req := new(cortexv1.VerifyAuditLogRequest)
	for _, c := range kept {
		req.Checkpoints = append(req.Checkpoints, c.Note)
	}
	return svc.VerifyAuditLog(ctx, req)
}

func (a *app) verifyStopped(ctx context.Context, kept []*storage.Checkpoint) (*cortexv1.VerifyAuditLogResponse, error) {
	cfg, err := a.config()
	if err != nil {
		return nil, err
	}
	key, err := storage.KeyFromEnv(os.Getenv)
	if err != nil {
		return nil, err
	}
	store, err := storage.Open(ctx, storage.Options{
		Dir: cfg.Server.DataDir, URL: cmp.Or(os.Getenv("CORTEX_DATABASE_URL"), cfg.Storage.URL),
		Encryption: cfg.Security.Encryption, Key: key, ReadOnly: true,
	})
	if errors.Is(err, storage.ErrLocked) {
		return a.verifyOnHost(ctx, kept)
	} else if err != nil {
		return nil, err
	}
	return verifyStore(ctx, store, kept)
}

func (a *app) verifyBackup(ctx context.Context, path string, kept []*storage.Checkpoint) (*cortexv1.VerifyAuditLogResponse, error) {
	key, err := storage.KeyFromEnv(os.Getenv)
	if err != nil {
		return nil, err
	}
	file, size, err := a.openInput(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	bar := a.progress("Reading", size)
	store, err := storage.OpenBackup(ctx, io.TeeReader(file, bar), storage.Options{Key: key})
	if _ = bar.Close(); err != nil {
		return nil, err
	}
	return verifyStore(ctx, store, kept)
}

func verifyStore(ctx context.Context, store *storage.Store, kept []*storage.Checkpoint) (*cortexv1.VerifyAuditLogResponse, error) {
	defer store.Close()
	reports, err := store.VerifyLog(ctx, kept)
	return logreport.Message(reports), err
}

func (a *app) printVerified(res *cortexv1.VerifyAuditLogResponse, checkpoints int) (err error) {
	if a.wantsJSON() {
		err = a.printJSON(res)
	} else {
		err = printList(a, each(res.GetStreams()), []string{"STREAM", "RECORDS", "PRUNED", "RESULT"}, func(s *cortexv1.AuditStreamReport) []string {
			return []string{s.GetStream(), decimal(s.GetRecords()), decimal(s.GetPruned()), cmp.Or(s.GetProblem(), "ok")}
		})
	}
	for _, s := range res.GetStreams() {
		if s.GetProblem() != "" {
			return errors.New("the audit log does not verify: stream " + s.GetStream() + ": " + s.GetProblem())
		}
	}
	if checkpoints == 0 {
		a.notef("The log verifies. Only --checkpoint can show that it is not an older copy.")
	} else {
		a.notef("The log verifies, and extends %s.", counted(uint64(checkpoints), "checkpoint"))
	}
	return err
}

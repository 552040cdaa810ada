package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/atomicfile"
	"github.com/cortex-host/cortex/storage"
)

func init() { register("", backupCommand) }

// backupRun is one `cortex backup`, and its JSON result.
type backupRun struct {
	File          string `json:"file"`
	Bytes         int64  `json:"bytes"`
	Encrypted     bool   `json:"encrypted"`
	AuditExcluded bool   `json:"audit_excluded"`

	app     *app
	encrypt bool
	key     storage.RootKey
}

func backupCommand(a *app) *cobra.Command {
	b := &backupRun{app: a}
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy the store to a file, from a running host or a stopped store",
		Long: `Copy the store, as it is at one moment, to FILE, or to stdout if FILE is "-".
The backup of an encrypted store is always encrypted, under the store's key.`,
		Example: `cortex backup cortex.bak
cortex backup --encrypt --exclude-audit cortex.bak`,
		RunE: func(cmd *cobra.Command, args []string) error {
			b.File = args[0]
			return b.run(cmd.Context())
		},
	}
	cmd.Flags().BoolVar(&b.encrypt, "encrypt", false, "encrypt the backup of a plain store, with this command's CORTEX_ENCRYPTION_KEY or passphrase")
	cmd.Flags().BoolVar(&b.AuditExcluded, "exclude-audit", false, "leave out the audit log")
	return cmd
}

func (b *backupRun) run(ctx context.Context) (err error) {
	a := b.app
	if err := b.checkTarget(); err != nil {
		return err
	}
	if b.encrypt {
		if b.key, err = storage.KeyFromEnv(os.Getenv); err != nil {
			return err
		}
	}
	if a.hostRunning() {
		err = b.fromHost(ctx)
	} else {
		err = b.fromStore(ctx)
	}
	if err != nil || b.File == "-" {
		return err
	}
	kind := "not encrypted"
	if b.Encrypted {
		kind = "encrypted"
	}
	if b.AuditExcluded {
		kind += ", without the audit log"
	}
	return a.printResult(b, "Backed up to %s (%s, %s).", b.File, byteSize(b.Bytes), kind)
}

// checkTarget lets a backup replace an earlier one, and nothing else: a slip of
// the hand must not cost the store itself.
func (b *backupRun) checkTarget() error {
	if b.File == "-" {
		if isTerminal(b.app.stdout) {
			return usagef("a backup is binary: redirect stdout, or name a file")
		}
		return nil
	}
	info, err := os.Stat(b.File)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a file: name one, or - for stdout", b.File)
	case info.Size() == 0:
		return nil
	}
	f, err := os.Open(b.File)
	if err != nil {
		return err
	}
	defer f.Close()
	if !storage.IsBackup(f) {
		return fmt.Errorf("%s exists and is not a backup, so it is left alone: choose another name", b.File)
	}
	return nil
}

func (b *backupRun) fromStore(ctx context.Context) error {
	store, err := b.app.stopped()
	if err != nil {
		return err
	}
	return store.Backup(ctx, storage.BackupOptions{ExcludeAudit: b.AuditExcluded}, b.save)
}

func (b *backupRun) fromHost(ctx context.Context) error {
	service, err := stub(b.app, cortexv1.NewBackupServiceClient)
	if err != nil {
		return err
	}
	stream, err := service.Backup(ctx, &cortexv1.BackupRequest{ExcludeAudit: b.AuditExcluded})
	if err != nil {
		return err
	}
	return b.save(&backupStream{stream: stream})
}

func (b *backupRun) save(backup io.Reader) error {
	bar := b.app.progress("Backing up", -1)
	defer bar.Close()
	started := false
	write := func(w io.Writer) (err error) {
		started = true
		b.Encrypted, err = storage.CopyBackup(io.MultiWriter(w, bar, (*byteCount)(&b.Bytes)), backup, b.encrypt, b.key)
		return err
	}
	if b.File == "-" {
		return write(b.app.stdout)
	}
	err := atomicfile.Write(b.File, write)
	if cause, ok := errors.AsType[*fs.PathError](err); ok && !started {
		// Its path is that of the temporary file.
		return fmt.Errorf("cannot write %s: %w", b.File, cause.Err)
	}
	return err
}

type byteCount int64

func (n *byteCount) Write(p []byte) (int, error) {
	*n += byteCount(len(p))
	return len(p), nil
}

// backupStream reads the data of a Backup call. Only OK ends it with io.EOF.
type backupStream struct {
	stream grpc.ServerStreamingClient[cortexv1.BackupResponse]
	data   []byte
}

func (s *backupStream) Read(p []byte) (int, error) {
	for len(s.data) == 0 {
		response, err := s.stream.Recv()
		if err != nil {
			return 0, err
		}
		s.data = response.GetData()
	}
	n := copy(p, s.data)
	s.data = s.data[n:]
	return n, nil
}

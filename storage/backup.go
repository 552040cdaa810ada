package storage

import (
	"context"
	"errors"
	"io"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/archive"
)

// BackupOptions say what a backup leaves out.
type BackupOptions struct {
	// ExcludeAudit leaves out the log, with its old and new values.
	ExcludeAudit bool
}

// Backup writes one snapshot of the store to w, encrypted under the root key if
// the store is. However slow w is, the snapshot lasts only as long as it takes
// to read: what w has not taken yet waits in a file.
func (s *Store) Backup(ctx context.Context, w io.Writer, opts BackupOptions) error {
	var key *archive.Key
	if s.Encrypted() {
		var err error
		if key, err = s.opts.Key.newBackupKey(); err != nil {
			return err
		}
	}
	write := func(ctx context.Context, w io.Writer) error { return s.writeArchive(ctx, w, key, opts.ExcludeAudit) }
	if s.opts.ReadOnly && s.member.db == nil {
		return write(ctx, w) // No writer can have the file open.
	}
	return spooled(ctx, s.opts.Dir, w, write)
}

func (s *Store) writeArchive(ctx context.Context, w io.Writer, key *archive.Key, excludeAudit bool) error {
	file, err := archive.NewWriter(w, key)
	if err != nil {
		return err
	}
	if err := s.dump(ctx, file, excludeAudit); err != nil {
		return err
	}
	return file.Finish()
}

// CopyBackup copies a backup from r to w, and reports whether the copy is
// encrypted. With encrypt set, a plain one is encrypted under key on the way.
func CopyBackup(w io.Writer, r io.Reader, encrypt bool, key RootKey) (encrypted bool, err error) {
	header, err := archive.ReadHeader(r)
	if err != nil {
		return false, err
	}
	var fileKey *archive.Key
	if encrypt && !header.Encrypted() {
		if key.IsZero() {
			return false, fault.New(fault.FailedPrecondition, "--encrypt needs a key: %s; %s", setAKey, makeOne)
		}
		if fileKey, err = key.newBackupKey(); err != nil {
			return false, err
		}
	}
	return encrypt || header.Encrypted(), archive.Copy(w, header, r, fileKey)
}

// Restore makes a backup the store that opts name, once all of it has been
// read and checked. The backup of an encrypted store gives an encrypted store,
// whatever opts.Encryption says.
func Restore(ctx context.Context, r io.Reader, opts Options, how CopyOptions) (Copied, error) {
	at, err := claimVacant(ctx, opts, how.Force)
	if err != nil {
		return Copied{}, err
	}
	defer at.close()
	l := &loader{ctx: ctx, opts: opts, progress: how.Progress, keepEncrypted: true}
	return replace(at, l, 0, how.recorder(ctx), func() error { return archive.Read(r, opts.Key.openBackupKey, l) })
}

// OpenBackup opens a backup for reading. It loads it into a temporary store,
// encrypted if the backup is, that is gone once it is closed. Of opts it uses
// only Key, Now and Logger.
func OpenBackup(ctx context.Context, r io.Reader, opts Options) (*Store, error) {
	b, scratch, err := openEphemeral()
	if err != nil {
		return nil, err
	}
	l := &loader{ctx: ctx, backend: b, opts: Options{Key: opts.Key, Now: opts.Now, Logger: opts.Logger}}
	err = archive.Read(r, func(wrapped []byte) ([]byte, error) {
		l.opts.Encryption = true
		return opts.Key.openBackupKey(wrapped)
	}, l)
	if err == nil {
		_, err = l.finish()
	}
	if l.store == nil {
		l.store = newStore(b, l.opts)
	}
	l.store.scratch, l.store.opts.ReadOnly = scratch, true
	if err != nil {
		return nil, errors.Join(err, l.store.Close())
	}
	return l.store, nil
}

// IsBackup reports whether r starts as a backup does.
func IsBackup(r io.Reader) bool {
	_, err := archive.ReadHeader(r)
	return err == nil || fault.KindOf(err) == fault.DataLoss || fault.KindOf(err) == fault.FailedPrecondition
}

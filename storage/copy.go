package storage

import (
	"context"
	"crypto/rand"
	"io"
	"time"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/archive"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// CopyOptions are what Restore, Compact and Migrate share. Each needs the
// stores it touches to itself, and leaves the old or the new store whole
// however it ends.
type CopyOptions struct {
	// Force allows replacing a store with a different one.
	Force bool
	// Record runs in an Update of the new store, before that takes its place.
	Record func(*Tx, Copied) error
	// Progress hears of the bytes loaded since its last call.
	Progress func(bytes int)
}

// Copied describes a store that was copied.
type Copied struct {
	// TakenAt is the time of the original that the copy shows.
	TakenAt time.Time
	Counts  Counts
	// Records counts the audit records copied.
	Records       uint64
	AuditExcluded bool
	Encrypted     bool
	// SizeBefore is the original's size on disk, except after Restore. Size is
	// the copy's, and still zero when Record runs.
	SizeBefore, Size int64
}

// Compact rewrites a store without its free space, and so without what was
// deleted from it.
func Compact(ctx context.Context, opts Options, how CopyOptions) (Copied, error) {
	return rewrite(ctx, opts, opts, how.recorder(ctx), how.Progress)
}

// Migrate copies a store to another backend, and leaves the original as it is.
func Migrate(ctx context.Context, from, to Options, how CopyOptions) (Copied, error) {
	origin, err := claim(ctx, from, false)
	if err != nil {
		return Copied{}, err
	}
	defer origin.close()
	source, err := unlockAt(ctx, origin, from)
	if err != nil {
		return Copied{}, err
	}
	size, err := source.Size(ctx)
	if err != nil {
		return Copied{}, err
	}
	target, err := claimVacant(ctx, to, how.Force)
	if err != nil {
		return Copied{}, err
	}
	defer target.close()
	l := &loader{ctx: ctx, opts: to, progress: how.Progress, keepEncrypted: true}
	return replace(target, l, size, how.recorder(ctx), func() error {
		if err := source.dump(ctx, l, false); err != nil || source.member.db == nil {
			return err
		}
		// Had a host got in, the copy might lack its writes.
		return source.member.db.Held(ctx)
	})
}

// rewrite replaces the store that from opens with a copy that to opens: the
// same place, but perhaps another key. then runs on the copy before that.
func rewrite(ctx context.Context, from, to Options, then func(*Store, Copied) error, progress func(int)) (Copied, error) {
	at, err := claim(ctx, from, false)
	if err != nil {
		return Copied{}, err
	}
	defer at.close()
	source, err := unlockAt(ctx, at, from)
	if err != nil {
		return Copied{}, err
	}
	size, err := source.Size(ctx)
	if err != nil {
		return Copied{}, err
	}
	l := &loader{ctx: ctx, opts: to, progress: progress}
	if source.member.db == nil {
		return replace(at, l, size, then, func() error { return source.dump(ctx, l, false) })
	}

	// A database's new store goes into the very tables that hold the old one.
	file, err := newScratch(from.Dir)
	if err != nil {
		return Copied{}, err
	}
	defer file.Close()
	key := archive.Key{Secret: make([]byte, keyring.KeySize), Wrapped: []byte("in memory only")}
	_, _ = rand.Read(key.Secret) // It never fails.
	if err := source.writeArchive(ctx, file, &key, false); err != nil {
		return Copied{}, err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return Copied{}, err
	}
	return replace(at, l, size, then, func() error {
		return archive.Read(file, func([]byte) ([]byte, error) { return key.Secret, nil }, l)
	})
}

func claimVacant(ctx context.Context, opts Options, force bool) (site, error) {
	at, err := claim(ctx, opts, true)
	if err == nil && !force {
		if err = checkVacant(at); err != nil {
			at.close()
		}
	}
	return at, err
}

// replace stages a store, has fill feed it through l, and commits it.
func replace(at site, l *loader, sizeBefore int64, then func(*Store, Copied) error, fill func() error) (c Copied, err error) {
	ctx := l.ctx
	if l.backend, err = at.stage(ctx); err != nil {
		return c, err
	}
	if err := fill(); err != nil {
		return c, err
	}
	s, err := l.finish()
	if err != nil {
		return c, err
	}
	c = Copied{
		TakenAt: l.manifest.TakenAt, Records: l.records, AuditExcluded: l.manifest.AuditExcluded,
		Encrypted: s.Encrypted(), SizeBefore: sizeBefore,
	}
	err = s.View(ctx, func(r *Reader) (err error) {
		c.Counts, err = r.Counts()
		return err
	})
	if err == nil {
		err = then(s, c)
	}
	if err == nil {
		c.Size, err = s.Size(ctx)
	}
	if err != nil {
		return c, err
	}
	return c, at.commit(ctx)
}

func (how CopyOptions) recorder(ctx context.Context) func(*Store, Copied) error {
	return func(s *Store, c Copied) error {
		if how.Record == nil {
			return nil
		}
		if err := s.Update(ctx, func(tx *Tx) error { return how.Record(tx, c) }); err != nil {
			return fault.New(fault.KindOf(err), "cannot add to the copy's audit log: %w", err)
		}
		return nil
	}
}

package storage

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cortex-host/cortex/internal/testkit"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// copyViews counts the snapshots that are open.
type copyViews struct {
	backend.Backend
	open atomic.Int64
}

func (v *copyViews) View(ctx context.Context, fn func(backend.Reader) error) error {
	v.open.Add(1)
	defer v.open.Add(-1)
	return v.Backend.View(ctx, fn)
}

func TestASlowReaderOfABackupHoldsUpNothing(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		views := &copyViews{}
		opts.wrap = func(b backend.Backend) backend.Backend { views.Backend = b; return views }
		s := opened(t, opts)
		add := func(tx *Tx) error {
			_, err := copyAddNode(tx, copyNoise(1<<20))
			return err
		}
		noError(t, s.Update(t.Context(), add))
		want := copyContentOf(t, s)

		r, w := io.Pipe()
		defer r.Close()
		go func() { w.CloseWithError(s.Backup(t.Context(), w, BackupOptions{})) }()
		start := make([]byte, 1000) // past the header, so the snapshot has been taken
		_, err := io.ReadFull(r, start)
		noError(t, err)
		testkit.Eventually(t, "the snapshot ends while the reader waits", func() bool { return views.open.Load() == 0 })
		noError(t, s.Update(t.Context(), add))

		backup, err := OpenBackup(t.Context(), io.MultiReader(bytes.NewReader(start), r), Options{Key: opts.Key})
		noError(t, err)
		defer backup.Close()
		if !slices.Equal(copyContentOf(t, backup), want) {
			t.Error("the backup is not the store as it was at the start")
		}
	})
}

func TestASpoolStopsWhenEitherSideFails(t *testing.T) {
	broken, dir := errors.New("broken"), t.TempDir()
	if err := spooled(t.Context(), dir, io.Discard, func(context.Context, io.Writer) error { return broken }); !errors.Is(err, broken) {
		t.Error(err)
	}
	r, w := io.Pipe()
	r.CloseWithError(broken)
	err := spooled(t.Context(), dir, w, func(ctx context.Context, w io.Writer) error {
		_, _ = w.Write([]byte("x"))
		<-ctx.Done()
		return ctx.Err()
	})
	if names, _ := copyFiles(t, dir); !errors.Is(err, broken) || names != nil {
		t.Error(err, names)
	}
}

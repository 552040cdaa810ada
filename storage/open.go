package storage

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/bolt"
)

// storeFile is the bbolt file in the data directory.
const storeFile = "cortex.db"

// ErrLocked is in the chain of Open's error when another process, such as a
// running host, has the data directory.
var ErrLocked = bolt.ErrLocked

// Open opens a store, and creates or upgrades it if need be. A store that it
// refuses is left as it was.
func Open(ctx context.Context, opts Options) (*Store, error) {
	if opts.Encryption && opts.Key.IsZero() {
		return nil, errNoKey
	}
	b, scratch, err := openBackend(ctx, opts)
	if err != nil {
		return nil, err
	}
	s := newStore(b, opts)
	s.scratch = scratch
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) start(ctx context.Context) error {
	if err := s.load(ctx); err != nil {
		return err
	}
	if err := s.upgrade(ctx); err != nil || s.opts.ReadOnly {
		return err
	}
	if !s.Encrypted() && !s.opts.Key.IsZero() {
		s.logger.Warn("a key is set, but the store is not encrypted: that takes `encryption = true` under [security]")
	}
	if s.backend.Traits().Shared {
		if err := s.startCluster(ctx); err != nil {
			return err
		}
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.background.Go(func() { s.heal(ctx) })
	if s.Encrypted() {
		signal(s.rotating)
		s.background.Go(func() { s.tendKeys(ctx) })
	}
	return nil
}

// createStore makes an empty store in b for a copy to fill. It has the secrets
// and format of the original, a keyring of its own, and no background work.
// Closing it closes b.
func createStore(ctx context.Context, b backend.Backend, opts Options, secrets []byte, format int) (*Store, error) {
	if opts.Encryption && opts.Key.IsZero() {
		return nil, errNoKey
	}
	s := newStore(b, opts)
	if err := b.Update(ctx, func(w backend.Writer) error { return s.create(w, secrets, format) }); err != nil {
		return nil, err
	}
	return s, nil
}

func newStore(b backend.Backend, opts Options) *Store {
	unwrapped := b
	if opts.wrap != nil {
		b = opts.wrap(b)
	}
	if opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.Logger == nil {
		opts.Logger = hclog.NewNullLogger()
	}
	if opts.migrations == nil {
		opts.migrations = migrations
	}
	if opts.sealLimit == 0 {
		opts.sealLimit = sealLimit
	}
	return &Store{
		backend: b, opts: opts, now: opts.Now, logger: opts.Logger,
		member:  newMembership(unwrapped, opts.Now()),
		healing: make(chan struct{}, 1), rotating: make(chan struct{}, 1), stop: func() {},
	}
}

func openBackend(ctx context.Context, opts Options) (b backend.Backend, scratch string, err error) {
	switch {
	case opts.Ephemeral:
		return openEphemeral()
	case opts.URL != "":
		b, err = openShared(ctx, opts)
		return b, "", err
	case opts.Dir == "":
		return nil, "", fault.Invalid("data_dir", "is empty: name a directory for the store")
	}
	path := filepath.Join(opts.Dir, storeFile)
	if opts.ReadOnly {
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			return nil, "", fault.New(fault.NotFound, "there is no store in %s: check --data-dir", opts.Dir)
		}
	} else if err := os.MkdirAll(opts.Dir, 0o700); err != nil {
		return nil, "", fault.New(fault.FailedPrecondition, "cannot make the data directory: %w", err)
	}
	db, err := bolt.Open(path, bolt.Options{ReadOnly: opts.ReadOnly})
	if err != nil {
		return nil, "", err
	}
	return db, "", nil
}

func openEphemeral() (b backend.Backend, scratch string, err error) {
	if scratch, err = os.MkdirTemp("", "cortex-"); err != nil {
		return nil, "", fault.New(fault.FailedPrecondition, "cannot make an ephemeral store: %w", err)
	}
	db, err := bolt.Open(filepath.Join(scratch, storeFile), bolt.Options{NoSync: true})
	// Where an open file can lose its name, not even a kill leaves it behind.
	if os.RemoveAll(scratch) == nil {
		scratch = ""
	}
	if err != nil {
		return nil, "", err
	}
	return db, scratch, nil
}

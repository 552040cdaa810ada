package storage

import (
	"context"
	"errors"
	"strconv"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

// The rows of backend.Boot. None is sealed, and none holds a user's text.
var (
	// bootFormat is the format version in decimal.
	bootFormat = []byte("format")
	// An encrypted store has bootKeyring, and a plain one has bootSecrets.
	bootKeyring = []byte("keyring")
	bootSecrets = []byte("secrets")
	// bootSeals counts the seals under the current data key.
	bootSeals = []byte("seals")
	// bootReseal is how far re-sealing has come.
	bootReseal = []byte("reseal")
	// bootRevisions counts the commits that changed each object table.
	bootRevisions = []byte("revisions")
)

// boot is the rows that say how to read the rest.
type boot struct {
	format, keyring, secrets, seals, revisions []byte
}

func readBoot(b backend.Reader) (boot, error) {
	rows, err := b.GetMany(backend.Boot, [][]byte{bootFormat, bootKeyring, bootSecrets, bootSeals, bootRevisions})
	if err != nil {
		return boot{}, err
	}
	return boot{rows[0], rows[1], rows[2], rows[3], rows[4]}, nil
}

func formatRow(format int) backend.Write {
	return backend.Write{Table: backend.Boot, Key: bootFormat, Value: []byte(strconv.Itoa(format))}
}

var errEmpty = errors.New("the store is empty")

// load unlocks the store, or creates it if there is none.
func (s *Store) load(ctx context.Context) error {
	err := s.backend.View(ctx, s.unlock)
	switch {
	case !errors.Is(err, errEmpty):
		return err
	case s.opts.ReadOnly:
		return fault.New(fault.NotFound, "there is no Cortex store here yet: `cortex serve` creates one")
	}
	return s.backend.Update(ctx, func(w backend.Writer) error {
		// Another host may have been quicker.
		if err := s.unlock(w); !errors.Is(err, errEmpty) {
			return err
		}
		return s.create(w, newSecrets(), s.newestFormat())
	})
}

func (s *Store) create(w backend.Writer, secrets []byte, format int) (err error) {
	if s.keys, err = parseSecrets(secrets); err != nil {
		return err
	}
	s.format = format
	row := backend.Write{Table: backend.Boot, Key: bootSecrets, Value: checksum(bootSecrets, secrets)}
	if s.opts.Encryption {
		ring, err := keyring.New(s.opts.Key.root, secrets, s.now())
		if err != nil {
			return err
		}
		if row.Value, err = ring.Wrap(); err != nil {
			return err
		}
		row.Key = bootKeyring
		s.ring.Store(ring)
	}
	return w.Apply([]backend.Write{formatRow(format), row})
}

func (s *Store) unlock(b backend.Reader) error {
	rows, err := readBoot(b)
	if err != nil {
		return err
	}
	if rows.format == nil && rows.keyring == nil && rows.secrets == nil {
		return checkEmpty(b)
	}
	if s.format, err = s.parseFormat(rows.format); err != nil {
		return err
	}
	var secrets []byte
	switch {
	case rows.keyring != nil && !s.opts.Encryption:
		return errEncryptedStore
	case rows.keyring != nil:
		ring, err := keyring.Unwrap(s.opts.Key.root, rows.keyring)
		if err != nil {
			return s.opts.Key.refusal(err)
		}
		s.ring.Store(ring)
		secrets = ring.Secrets()
	case rows.secrets == nil:
		return damaged("the store's keyring", errMissing)
	case s.opts.Encryption:
		return errPlainStore
	default:
		if secrets, err = checked(bootSecrets, rows.secrets); err != nil {
			return damaged("the store's own keys", err)
		}
	}
	s.keys, err = parseSecrets(secrets)
	return err
}

// checkEmpty keeps a store that has lost its boot rows from passing for new.
func checkEmpty(b backend.Reader) error {
	found := errEmpty
	for _, table := range backend.Tables() {
		err := b.Scan(table, backend.Range{Limit: 1, KeysOnly: true}, func(_, _ []byte) bool {
			found = damaged("the store's format version", errMissing)
			return false
		})
		if err != nil {
			return err
		}
	}
	return found
}

var (
	errEncryptedStore = fault.New(fault.FailedPrecondition,
		"the store is encrypted, but encryption is off: set `encryption = true` under [security] and give the store's key")
	errPlainStore = fault.New(fault.FailedPrecondition,
		"encryption is on, but the store is not encrypted: convert it with `cortex security encrypt`, or set `encryption = false` under [security]")
)

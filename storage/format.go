package storage

import (
	"context"
	"fmt"
	"strconv"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// migration turns one format into the next, in one transaction.
type migration func(*Tx) error

// migrations[i] makes format i+2 of format i+1. Only add to it. A new field in
// a record needs no migration, unless older releases must not drop it.
var migrations = []migration{}

func (s *Store) newestFormat() int { return 1 + len(s.opts.migrations) }

func (s *Store) parseFormat(row []byte) (int, error) {
	format, err := strconv.Atoi(string(row))
	switch {
	case err != nil || format < 1:
		return 0, damaged("the store's format version", errMalformed)
	case format > s.newestFormat():
		return 0, fault.New(fault.FailedPrecondition,
			"the store has format %d, and this cortex reads only up to format %d: run the newer release that wrote it", format, s.newestFormat())
	}
	return format, nil
}

// upgrade runs the migrations that the store lacks. Each commits with its
// record, so a crash leaves one format or the next.
func (s *Store) upgrade(ctx context.Context) error {
	for ; s.format < s.newestFormat(); s.format++ {
		from := s.format
		if s.opts.ReadOnly {
			return fault.New(fault.FailedPrecondition,
				"the store has the older format %d: run `cortex serve` on it once, which upgrades it to format %d", from, s.newestFormat())
		}
		err := s.write(ctx, func(tx *Tx) error {
			if tx.group.format != from {
				return nil // Another host was quicker.
			}
			if err := s.opts.migrations[from-1](tx); err != nil {
				return err
			}
			tx.put(backend.Boot, bootFormat, formatRow(from+1).Value)
			if s.opts.UpgradeRecord == nil {
				return nil
			}
			return tx.AppendLog(s.opts.UpgradeRecord(from, from+1))
		})
		if err != nil {
			return fmt.Errorf("upgrading the store from format %d: %w", from, err)
		}
		s.logger.Info("upgraded the store", "from", from, "to", from+1)
	}
	return nil
}

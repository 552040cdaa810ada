package storage

import (
	"context"

	"github.com/cortex-host/cortex/storage/internal/archive"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// dumpRecords is how many audit records a dump reads at a time.
const dumpRecords = 1024

// dump passes one snapshot of the whole store, opened, to sink. Backup, restore,
// compact, migrate, encrypt and rekey are all a dump and a load. Rows go as they
// are, indexes and hashes too, so a copy of a log that was tampered with fails
// to verify just as its original does.
func (s *Store) dump(ctx context.Context, sink archive.Sink, excludeAudit bool) error {
	return s.View(ctx, func(r *Reader) error {
		stored, err := r.b.Get(backend.Boot, bootFormat)
		if err != nil {
			return err
		}
		format, err := s.parseFormat(stored)
		if err != nil {
			return err
		}
		err = sink.Begin(archive.Manifest{
			StoreFormat: format, TakenAt: s.now().UTC(), Encrypted: s.Encrypted(), AuditExcluded: excludeAudit, Secrets: s.secrets(),
		})
		for _, table := range backend.Tables() {
			if err == nil && table != backend.Boot && (!excludeAudit || !isLogTable(table)) {
				err = r.dumpTable(ctx, table, sink)
			}
		}
		for _, stream := range logStreams {
			if err == nil && !excludeAudit {
				err = r.dumpStream(ctx, stream, sink)
			}
		}
		return err
	})
}

func isLogTable(t backend.Table) bool {
	return t == backend.Attachments || t == backend.LogState || t == backend.LogHashes
}

func (r *Reader) dumpTable(ctx context.Context, table backend.Table, sink archive.Sink) error {
	return r.scan(table, backend.Range{}, func(key, plain []byte) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return sink.Row(uint8(table), key, plain)
	})
}

func (r *Reader) dumpStream(ctx context.Context, stream string, sink archive.Sink) error {
	for from := uint64(1); ctx.Err() == nil; {
		records, err := r.dumpLog(stream, from, dumpRecords)
		if err != nil || len(records) == 0 {
			return err
		}
		for i := range records {
			if err := sink.Record(stream, records[i].Seq, records[i].Hash[:], records[i].Data); err != nil {
				return err
			}
		}
		from = records[len(records)-1].Seq + 1
	}
	return ctx.Err()
}

package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// A commit's records become small blocks, which compress badly. The commit that
// completes a tile packs its blocks into one, so that disk use does not depend
// on how many records a commit has. maxPackedSize leaves huge records in the
// blocks that they came in.
const maxPackedSize = 4 << 20

// isLogObject reports whether a record can be numbered and put in a block.
func isLogObject(record []byte) bool {
	return bytes.HasPrefix(record, []byte(`{"`)) && bytes.IndexByte(record, '\n') < 0
}

// blockPlace binds a sealed block to its stream and its records.
func blockPlace(stream string, b *backend.LogBlock) []byte {
	const logPlace = 64
	return binary.BigEndian.AppendUint64(logStateKey(logPlace, stream, b.First), b.Last())
}

// loadLog stores records, with the hashes that they come with, after those
// that the stream has. Copies of a store use it too.
func (tx *Tx) loadLog(stream string, records []LogRecord) error {
	rows := tx.s.backend.Traits().RowPerRecord
	var blocks []backend.LogBlock
	for len(records) > 0 {
		n := 1
		for !rows && n < len(records) && records[n].Seq == records[n-1].Seq+1 && records[n-1].Seq%backend.LogTile != 0 {
			n++
		}
		run := records[:n]
		records = records[n:]
		if !rows && run[n-1].Seq%backend.LogTile == 0 {
			earlier, err := tx.looseRecords(stream, run[0].Seq)
			if err != nil {
				return err
			}
			run = append(earlier, run...)
		}
		blocks = append(blocks, tx.s.makeBlock(stream, run))
	}
	if len(blocks) == 0 {
		return nil
	}
	return tx.w.PutLogBlocks(stream, blocks)
}

// looseRecords returns the records of next's tile that can be packed with it.
// It stops at damage, which stays in place for verification to find.
func (r *Reader) looseRecords(stream string, next uint64) ([]LogRecord, error) {
	first := logTileOf(next)*backend.LogTile + 1
	if first == next {
		return nil, nil
	}
	blocks, err := r.logBlocks(stream, first, next-1, backend.LogTile)
	if err != nil {
		return nil, err
	}
	var runs [][]LogRecord
	size := 0
	for i := len(blocks) - 1; i >= 0 && blocks[i].Last() == next-1; i-- {
		records, err := r.readBlock(stream, &blocks[i])
		for _, record := range records {
			size += len(record.Data)
		}
		if err != nil || size > maxPackedSize {
			break
		}
		runs, next = append(runs, records), blocks[i].First
	}
	slices.Reverse(runs)
	return slices.Concat(runs...), nil
}

func (s *Store) makeBlock(stream string, records []LogRecord) backend.LogBlock {
	b := s.describeBlock(records)
	b.Hashes = make([]byte, 0, len(records)*tlog.HashSize)
	size := len(records)
	for i := range records {
		b.Hashes, size = append(b.Hashes, records[i].Hash[:]...), size+len(records[i].Data)
	}
	var data []byte
	if s.backend.Traits().RowPerRecord {
		data = bytes.Clone(records[0].Data)
	} else {
		lines, giveBack := borrowBuffer(size)
		defer giveBack()
		for i := range records {
			lines = append(append(lines, records[i].Data...), '\n')
		}
		data = pack(lines[:size-1], b.Last()%backend.LogTile == 0)
	}
	b.Data = s.seal(blockPlace(stream, &b), data)
	return b
}

// describeBlock returns a block with what is indexed of the records.
func (s *Store) describeBlock(records []LogRecord) backend.LogBlock {
	b := backend.LogBlock{First: records[0].Seq, Count: len(records), MinTime: math.MaxInt64, MaxTime: math.MinInt64}
	terms := s.newLogTerms(len(records))
	for i := range records {
		e := readEnvelope(records[i].Data)
		b.MinTime, b.MaxTime = min(b.MinTime, e.time), max(b.MaxTime, e.time)
		terms.addRecord(&e)
	}
	b.Terms = terms.list
	return b
}

// openBlock returns the lines of a block, however many it has.
func (r *Reader) openBlock(stream string, b *backend.LogBlock) ([][]byte, error) {
	data, err := r.open(blockPlace(stream, b), b.Data)
	switch {
	case err != nil:
		return nil, err
	case len(b.Hashes) != b.Count*tlog.HashSize:
		return nil, errors.New("its hashes are missing")
	case r.s.backend.Traits().RowPerRecord:
		return [][]byte{bytes.Clone(data)}, nil
	}
	if data, err = unpack(data); err != nil {
		return nil, err
	}
	return bytes.Split(data, []byte{'\n'}), nil
}

// readBlock returns records that outlive the transaction.
func (r *Reader) readBlock(stream string, b *backend.LogBlock) ([]LogRecord, error) {
	lines, err := r.openBlock(stream, b)
	if err == nil && len(lines) != b.Count {
		err = errors.New("their number is wrong")
	}
	if err != nil {
		return nil, logDamage("audit records %d to %d of stream %s are damaged (%w): run `cortex audit verify`", b.First, b.Last(), stream, err)
	}
	records := make([]LogRecord, len(lines))
	for i, line := range lines {
		records[i] = LogRecord{Seq: b.First + uint64(i), Data: line, Hash: tlog.Hash(b.Hashes[i*tlog.HashSize:])}
	}
	return records, nil
}

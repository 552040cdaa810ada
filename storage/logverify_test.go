package storage

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

// logReplace stores other blocks in place of the decisions, and leaves the head alone.
func logReplace(t *testing.T, s *Store, edit func(*Tx, []backend.LogBlock) []backend.LogBlock, records []LogRecord) {
	t.Helper()
	noError(t, s.write(t.Context(), func(tx *Tx) error { return tx.w.PruneLog(StreamDecisions, 1<<20) }))
	noError(t, s.write(t.Context(), func(tx *Tx) error {
		if edit == nil {
			return tx.loadLog(StreamDecisions, records)
		}
		var blocks []backend.LogBlock
		for i := range records {
			blocks = append(blocks, s.makeBlock(StreamDecisions, records[i:i+1]))
		}
		return tx.w.PutLogBlocks(StreamDecisions, edit(tx, blocks))
	}))
}

func TestVerifyNamesTheFirstBadRecord(t *testing.T) {
	edited := func(r LogRecord) []byte { return bytes.Replace(r.Data, []byte("kai"), []byte("eve"), 1) }
	type records = []LogRecord
	type blocks = []backend.LogBlock
	tampering := []struct {
		name    string
		records func(records) records
		blocks  func(*Tx, blocks) blocks
		want    LogSpan
		cause   string
	}{
		{name: "edit", want: LogSpan{100, 100}, cause: "changed", records: func(r records) records {
			r[99].Data, r[269].Data = edited(r[99]), edited(r[269])
			return r
		}},
		{name: "edit with its hash", want: LogSpan{1, 256}, cause: "along with its hash", records: func(r records) records {
			r[99].Data, r[99].Hash = edited(r[99]), tlog.RecordHash(edited(r[99]))
			return r
		}},
		{name: "edit of the last with its hash", want: LogSpan{273, 273}, cause: "along with its hash", records: func(r records) records {
			r[272].Data, r[272].Hash = edited(r[272]), tlog.RecordHash(edited(r[272]))
			return r
		}},
		{name: "delete", want: LogSpan{100, 100}, cause: "missing", records: func(r records) records { return slices.Delete(r, 99, 100) }},
		{name: "delete and close up", want: LogSpan{100, 100}, cause: "another record", records: func(r records) records {
			for i := 100; i < len(r); i++ {
				r[i].Seq--
			}
			return slices.Delete(r, 99, 100)
		}},
		{name: "delete the oldest", want: LogSpan{1, 1}, cause: "missing", records: func(r records) records { return r[256:] }},
		{name: "reorder", want: LogSpan{100, 100}, cause: "moved", records: func(r records) records {
			r[99], r[100] = r[100], r[99]
			r[99].Seq, r[100].Seq = 100, 101
			return r
		}},
		{name: "truncate", want: LogSpan{260, 260}, cause: "missing", records: func(r records) records { return r[:259] }},
		{name: "empty", want: LogSpan{1, 1}, cause: "missing", records: func(records) records { return nil }},
		{name: "append", want: LogSpan{274, 274}, cause: "added", records: func(r records) records {
			forged := append(appendSeq(nil, 274), `"id":"x"}`...)
			return append(r, LogRecord{274, forged, tlog.RecordHash(forged)})
		}},
		{name: "garbage", want: LogSpan{100, 100}, blocks: func(_ *Tx, b blocks) blocks {
			b[99].Data = []byte("\x01garbage that is long enough to be taken for a sealed value")
			return b
		}},
		{name: "hide from the actor's index", want: LogSpan{100, 100}, cause: "index", blocks: func(tx *Tx, b blocks) blocks {
			b[99].Terms[1] = tx.s.logTerm(backend.LogActor, "eve")
			return b
		}},
		{name: "hide from the time index", want: LogSpan{100, 100}, cause: "indexed time", blocks: func(_ *Tx, b blocks) blocks {
			b[99].MinTime, b[99].MaxTime = b[0].MinTime, b[0].MaxTime
			return b
		}},
	}
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		logFill(t, s, 273)
		honest := logAll(t, s, LogQuery{Stream: StreamDecisions})
		for _, tamper := range tampering {
			records := slices.Clone(honest)
			if tamper.records != nil {
				records = tamper.records(records)
			}
			logReplace(t, s, tamper.blocks, records)
			problems := logProblems(t, s)
			if p := problems[StreamDecisions]; len(problems) != 1 || p == nil || p.Records != tamper.want || !strings.Contains(p.Cause, tamper.cause) {
				t.Errorf("%s: found %v, want %v %q", tamper.name, problems, tamper.want, tamper.cause)
			}
		}
		logReplace(t, s, nil, honest)
		logIsIntact(t, s)
	})
}

func TestTheHostVouchesForNoHeadButItsOwn(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	logFill(t, s, 3)
	records := logAll(t, s, LogQuery{Stream: StreamDecisions})
	// Truncation with a head to match, by someone without the store's keys.
	logReplace(t, s, nil, records[:2])
	noError(t, s.write(t.Context(), func(tx *Tx) error {
		var head logHead
		head.of(StreamDecisions).push(records[0].Hash, nil)
		head.of(StreamDecisions).push(records[1].Hash, nil)
		forged := s.encodeLogHead(&head)
		forged[len(forged)-1]++
		tx.put(backend.LogState, logHeadKey, forged)
		return nil
	}))
	refuses := func(cause string) {
		t.Helper()
		if p := logProblems(t, s)[StreamDecisions]; p == nil || !strings.Contains(p.Cause, cause) {
			t.Errorf("verification found %v, want %q", p, cause)
		}
		if err := s.Update(t.Context(), logged(func(*Tx) error { return nil })); fault.KindOf(err) != fault.DataLoss {
			t.Errorf("an append gave %v", err)
		}
	}
	refuses("changed outside the host")
	if n := len(logAll(t, s, LogQuery{Stream: StreamDecisions})); n != 2 {
		t.Errorf("%d records can still be read, want 2", n)
	}
	behindItsBack(t, s, func(backend.Writer) []backend.Write {
		return []backend.Write{{Table: backend.LogState, Key: logHeadKey, Delete: true}}
	})
	refuses("head of the audit log is missing")
}

func TestVerifyTellsPruningFromRemoval(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	logFill(t, s, 20)
	logPrune(t, s, StreamDecisions, logMinute(6))
	logIsIntact(t, s)
	// Even with the store's keys, records cannot go without a record of it.
	_, err := s.PruneLog(t.Context(), StreamDecisions, logMinute(11), lastSeq, func(LogPrune) LogEntry { return sampleEntry("test.harmless") })
	noError(t, err)
	if p := logProblems(t, s)[StreamDecisions]; p == nil || p.Records != (LogSpan{6, 6}) || !strings.Contains(p.Cause, "pruned") {
		t.Fatalf("found %v", p)
	}
}

func TestPruningCoversUpNoTampering(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	logFill(t, s, 20)
	records := logAll(t, s, LogQuery{Stream: StreamDecisions})
	logReplace(t, s, nil, slices.Delete(slices.Clone(records), 4, 5))
	if n := logPrune(t, s, StreamDecisions, logMinute(15)); n != 4 {
		t.Errorf("pruned %d records, want the 4 before the gap", n)
	}
	records[4].Data = bytes.Replace(records[4].Data, []byte("2026"), []byte("2001"), 1)
	logReplace(t, s, nil, records[4:])
	if _, err := s.PruneLog(t.Context(), StreamDecisions, logEpoch, lastSeq, logPruneRecord); fault.KindOf(err) != fault.DataLoss {
		t.Errorf("pruning a backdated record gave %v", err)
	}
}

func TestAKeptCheckpointShowsARollback(t *testing.T) {
	for _, opts := range []Options{{Dir: t.TempDir()}, withNewKey(t, Options{Dir: t.TempDir()})} {
		s := opened(t, opts)
		logFill(t, s, 10)
		early := logCheckpoint(t, s)
		noError(t, s.Close())
		older := storeBytes(t, opts)

		s = opened(t, opts)
		logFill(t, s, 5)
		kept := logCheckpoint(t, s)
		logIsIntact(t, s, early, kept)
		noError(t, s.Close())

		noError(t, os.WriteFile(filepath.Join(opts.Dir, storeFile), older, 0o600))
		s = opened(t, opts)
		logIsIntact(t, s, early)
		wantProblem := func(when string, records LogSpan, cause string) {
			t.Helper()
			if p := logProblems(t, s, kept)[StreamDecisions]; p == nil || p.Records != records || !strings.Contains(p.Cause, cause) {
				t.Errorf("%s: found %v", when, p)
			}
		}
		wantProblem("at once", LogSpan{11, 11}, "rolled back")
		logFill(t, s, 600)
		wantProblem("once it has grown again", LogSpan{1, 15}, "rolled back")
		logPrune(t, s, StreamDecisions, logMinute(590))
		wantProblem("once that is pruned", LogSpan{1, 15}, "rolled back")

		s = opened(t, Options{Ephemeral: true})
		wantProblem("with another store", LogSpan{}, "another key")
	}
}

func TestAnAlteredCheckpointOrProofIsRefused(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	logFill(t, s, 7)
	note := logCheckpoint(t, s).Note
	for _, text := range []string{"", "junk\n\n\n", strings.Replace(note, "decisions 7", "decisions 6", 1), note[:len(note)-9], strings.Replace(note, "key c", "key C", 1)} {
		if _, err := ParseCheckpoint(text); fault.KindOf(err) != fault.InvalidArgument {
			t.Errorf("%q gave %v", text, err)
		}
	}
	record := logAll(t, s, LogQuery{Stream: StreamDecisions})[2]
	for i, alter := range []func(*LogProof){
		func(p *LogProof) { p.Record = strings.Replace(p.Record, "kai", "eve", 1) },
		func(p *LogProof) { p.Seq++ },
		func(p *LogProof) { p.Seq = 0 },
		func(p *LogProof) { p.Stream = StreamGrants },
		func(p *LogProof) { p.Hashes[0][0]++ },
		func(p *LogProof) { p.Hashes = p.Hashes[1:] },
	} {
		proof := mustView(t, s, func(r *Reader) (*LogProof, error) { return r.ProveLog(StreamDecisions, record) })
		alter(proof)
		if _, err := proof.Check(); err == nil {
			t.Errorf("alteration %d passes", i)
		}
	}
	record.Data = bytes.Replace(record.Data, []byte("kai"), []byte("eve"), 1)
	if _, err := viewed(s, func(r *Reader) (*LogProof, error) { return r.ProveLog(StreamDecisions, record) }); fault.KindOf(err) != fault.DataLoss {
		t.Errorf("proving an edited record gave %v", err)
	}
}

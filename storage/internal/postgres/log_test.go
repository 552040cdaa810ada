package postgres

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

func record(seq uint64, at string, terms ...backend.LogTerm) backend.LogBlock {
	when, err := time.Parse(time.RFC3339Nano, at)
	if err != nil {
		panic(err)
	}
	return backend.LogBlock{
		First: seq, Count: 1, MinTime: when.UnixMicro(), MaxTime: when.UnixMicro(),
		Hashes: make([]byte, 32), Data: fmt.Appendf(nil, `{"seq":%d}`, seq), Terms: terms,
	}
}

func appendRecords(t testing.TB, b *Backend, stream string, blocks ...backend.LogBlock) {
	t.Helper()
	must(t, b.Update(t.Context(), func(w backend.Writer) error { return w.PutLogBlocks(stream, blocks) }))
}

func everything(stream string) backend.LogQuery {
	return backend.LogQuery{Stream: stream, From: 1, To: math.MaxUint64, Since: math.MinInt64, Until: math.MaxInt64, Limit: 100}
}

func wantSeqs(t testing.TB, r backend.Reader, q backend.LogQuery, want ...uint64) {
	t.Helper()
	blocks, err := r.LogBlocks(q)
	must(t, err)
	var got []uint64
	for _, b := range blocks {
		got = append(got, b.First)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("records %v, want %v", got, want)
	}
}

func TestPruningDropsWholeMonths(t *testing.T) {
	address := pgtest.URL(t)
	b, conn := open(t, address+"&timezone=Asia/Tokyo", Options{}), pgtest.Connect(t, address)
	wantMonths := func(want string) {
		t.Helper()
		got := pgtest.Value[string](t, conn, `SELECT string_agg(relid::text, ' ' ORDER BY relid::text) FROM pg_partition_tree('cortex.audit') WHERE isleaf`)
		if got = strings.ReplaceAll(got, "audit_", ""); got != want {
			t.Fatalf("partitions %q, want %q", got, want)
		}
	}
	prune := func(through uint64) {
		t.Helper()
		must(t, b.Update(t.Context(), func(w backend.Writer) error { return w.PruneLog("decisions", through) }))
	}
	appendRecords(t, b, "changes", record(1, "2026-01-01T00:00:00Z"))
	appendRecords(t, b, "decisions", record(1, "2026-01-31T23:59:59.999999Z"), record(2, "2026-02-01T00:00:00Z"), record(3, "2026-02-02T00:00:00Z"))
	wantMonths("changes_2026_01 decisions_2026_01 decisions_2026_02")
	prune(2)
	wantMonths("changes_2026_01 decisions_2026_02")

	// A backup's snapshot holds up neither a new month nor pruning, and loses nothing to them.
	must(t, b.View(t.Context(), func(r backend.Reader) error {
		_, err := r.Get(backend.Meta, []byte("anything"))
		must(t, err)
		appendRecords(t, b, "decisions", record(4, "2026-03-01T00:00:00Z"), record(5, "2026-03-01T00:00:00Z"))
		prune(3)
		wantSeqs(t, r, everything("decisions"), 3)
		return nil
	}))
	wantMonths("changes_2026_01 decisions_2026_02 decisions_2026_03")
	prune(4)
	wantMonths("changes_2026_01 decisions_2026_03")
	must(t, b.View(t.Context(), func(r backend.Reader) error {
		wantSeqs(t, r, everything("decisions"), 5)
		wantSeqs(t, r, everything("changes"), 1)
		return nil
	}))
}

func TestTheTriggerRefusesUpdates(t *testing.T) {
	address := pgtest.URL(t)
	b, conn := open(t, address, Options{}), pgtest.Connect(t, address)
	sealed := record(2, "2026-01-01T00:00:00Z")
	sealed.Data = []byte{1, 2, 3}
	appendRecords(t, b, "changes", record(1, "2026-01-01T00:00:00Z"), sealed)
	for _, sql := range []string{
		"UPDATE cortex.audit SET record = '{}' WHERE seq = 1",
		"UPDATE cortex.audit_changes_2026_01 SET denied = true",
		"UPDATE cortex.audit SET sealed = 'x' WHERE seq = 2",
		"SET cortex.resealing = on; UPDATE cortex.audit SET record = '{}' WHERE seq = 1",
		"SET cortex.resealing = on; UPDATE cortex.audit SET sealed = 'x', actor = 'x' WHERE seq = 2",
	} {
		if _, err := conn.Exec(t.Context(), sql); err == nil || !strings.Contains(err.Error(), "audit records cannot be changed") {
			t.Errorf("%s: %v", sql, err)
		}
	}
	sealed.Data = []byte{4, 5}
	must(t, b.Update(t.Context(), func(w backend.Writer) error { return w.ResealLogBlocks("changes", []backend.LogBlock{sealed}) }))
	if got := pgtest.Value[[]byte](t, conn, "SELECT sealed FROM cortex.audit WHERE seq = 2"); !slices.Equal(got, sealed.Data) {
		t.Errorf("resealed to %v", got)
	}
}

func TestTheViewShowsAnyPlainRecordAndNoSealedOne(t *testing.T) {
	address := pgtest.URL(t)
	b, conn := open(t, address, Options{}), pgtest.Connect(t, address)
	odd := record(1, "2026-01-01T00:00:00Z",
		backend.LogTerm{Field: backend.LogActor, Value: `\"kai\" \\ é`},
		backend.LogTerm{Field: backend.LogTarget, Value: `\u0000` + strings.Repeat("é", 9000)})
	odd.Data = []byte(`{"operation":"a\u0000b\\u0000"}`)
	sealed := record(2, "2026-01-01T00:00:00Z", backend.LogTerm{Field: backend.LogActor, Value: "\xff\x00"})
	sealed.Data = []byte("{\xff")
	appendRecords(t, b, "changes", odd, sealed)
	got := pgtest.Value[string](t, conn, `SELECT string_agg(actor || ' ' || operation, ',') FROM cortex.audit_log`)
	if want := `"kai" \ é a` + "\ufffd" + `b\u0000`; got != want {
		t.Errorf("the view shows %q, want %q", got, want)
	}
	must(t, b.View(t.Context(), func(r backend.Reader) error {
		for _, block := range []backend.LogBlock{odd, sealed} {
			q := everything("changes")
			q.Terms = block.Terms
			wantSeqs(t, r, q, block.First)
		}
		return nil
	}))
}

func TestVerificationSeesEditedColumnsAndForgedTwins(t *testing.T) {
	address := pgtest.URL(t)
	b := open(t, address, Options{})
	var blocks []backend.LogBlock
	for seq := range uint64(6) {
		blocks = append(blocks, record(seq+1, "2026-01-01T00:00:00Z",
			backend.LogTerm{Field: backend.LogID, Value: "i"}, backend.LogTerm{Field: backend.LogActor, Value: "a"},
			backend.LogTerm{Field: backend.LogTarget, Value: "t"}, backend.LogTerm{Field: backend.LogRelated, Value: "r"},
			backend.LogTerm{Field: backend.LogDenied}))
	}
	appendRecords(t, b, "changes", blocks...)
	pgtest.Exec(t, address, "DROP TRIGGER refuse_update ON cortex.audit")
	for i, edit := range []string{"id_suffix = NULL", "actor = 'b'", "target = 'u'", "related = '{NULL}'", "denied = false"} {
		pgtest.Exec(t, address, fmt.Sprintf("UPDATE cortex.audit SET %s WHERE seq = %d", edit, 6-i))
		must(t, b.View(t.Context(), func(r backend.Reader) error {
			bad, err := r.LogIndexed("changes", blocks)
			if bad != 5-i {
				t.Errorf("after %s: block %d, want %d", edit, bad, 5-i)
			}
			return err
		}))
	}
	appendRecords(t, b, "changes", record(2, "2026-05-01T00:00:00Z"))
	must(t, b.View(t.Context(), func(r backend.Reader) error {
		q := everything("changes")
		q.Limit = 2
		wantSeqs(t, r, q, 1, 2, 2)
		return nil
	}))
}

func TestQueriesUseTheirIndexes(t *testing.T) {
	address := pgtest.URL(t)
	b, conn := open(t, address, Options{}), pgtest.Connect(t, address)
	appendRecords(t, b, "decisions", record(1, "2026-01-01T00:00:00Z"), record(2, "2025-12-01T00:00:00Z"))
	pgtest.Exec(t, address, `INSERT INTO cortex.audit
		SELECT 'decisions', n, '2026-01-02Z'::timestamptz + n * interval '1 minute', n, n % 50, n % 500, ARRAY[n::text], n % 100 = 0, '', '{}'
		FROM generate_series(3, 10000) AS n; ANALYZE cortex.audit`)
	must(t, prepareConnection(t.Context(), conn))
	term := func(field backend.LogField) func(*backend.LogQuery) {
		return func(q *backend.LogQuery) { q.Terms = []backend.LogTerm{{Field: field, Value: "7"}} }
	}
	for index, narrow := range map[string]func(*backend.LogQuery){
		"id_suffix_idx": term(backend.LogID), "actor_seq_idx": term(backend.LogActor), "target_seq_idx": term(backend.LogTarget),
		"related_idx": term(backend.LogRelated), "seq_idx": term(backend.LogDenied),
		"time_idx": func(q *backend.LogQuery) {
			q.Since = record(0, "2026-01-03T00:00:00Z").MinTime
			q.Until = q.Since + time.Hour.Microseconds()
		},
	} {
		q := everything("decisions")
		q.Descending = true
		narrow(&q)
		sql, args := logSQL(q)
		rows, _ := conn.Query(t.Context(), "EXPLAIN "+sql, args...)
		lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
		must(t, err)
		plan := strings.Join(lines, "\n")
		if !strings.Contains(plan, "audit_decisions_2026_01_"+index) || index == "time_idx" && strings.Contains(plan, "2025_12") {
			t.Errorf("want %s, and no month out of range:\n%s", index, plan)
		}
	}
}

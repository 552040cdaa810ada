package postgres

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// The times that the column can hold, and more than any record needs.
var (
	earliest = time.Date(1, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
	latest   = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
)

// LogBlocks implements backend.LogReader.
func (t *tx) LogBlocks(q backend.LogQuery) ([]backend.LogBlock, error) {
	var blocks []backend.LogBlock
	sql, args := logSQL(q)
	err := t.queryAfresh(func(row pgx.Rows) error {
		b := backend.LogBlock{Count: 1}
		var at time.Time
		err := row.Scan(&b.First, &at, &b.Hashes, &b.Data)
		b.MinTime, b.MaxTime = at.UnixMicro(), at.UnixMicro()
		blocks = append(blocks, b)
		return err
	}, sql, args...)
	return blocks, err
}

// queryAfresh is query with a plan made for these very arguments, on which the
// best index, and the months that can be left out, depend.
func (t *tx) queryAfresh(row func(pgx.Rows) error, sql string, args ...any) error {
	if err := t.send(); err != nil {
		return err
	}
	return t.trip(func(ctx context.Context) error {
		rows, err := t.conn.Query(ctx, sql, append([]any{pgx.QueryExecModeCacheDescribe}, args...)...)
		if err != nil {
			return err
		}
		return eachRow(rows, row)
	})
}

func logSQL(q backend.LogQuery) (sql string, args []any) {
	arg := func(v any) string {
		args = append(args, v)
		return fmt.Sprint("$", len(args))
	}
	where := []string{"stream = " + arg(q.Stream), "seq >= " + arg(seqColumn(q.From)), "seq <= " + arg(seqColumn(q.To))}
	if q.Since != math.MinInt64 {
		where = append(where, "time >= "+arg(time.UnixMicro(min(max(q.Since, earliest), latest))))
	}
	if q.Until != math.MaxInt64 {
		where = append(where, "time <= "+arg(time.UnixMicro(min(max(q.Until, earliest), latest))))
	}
	branches := []string{"true"}
	for _, term := range q.Terms {
		switch text := termText(term.Value); term.Field {
		case backend.LogID:
			where = append(where, "id_suffix = "+arg(text))
		case backend.LogActor:
			where = append(where, "actor = "+arg(text))
		case backend.LogTarget:
			where = append(where, "target = "+arg(text))
		case backend.LogDenied:
			where = append(where, "denied")
		case backend.LogRelated:
			// With an OR, all of a busy node's records would be sorted for each page.
			node := arg(text)
			where = append(where, fmt.Sprintf("(target = %[1]s OR related @> ARRAY[%[1]s::text])", node))
			branches = []string{"target = " + node, fmt.Sprintf("related @> ARRAY[%[1]s::text] AND target IS DISTINCT FROM %[1]s", node)}
		}
	}
	// No index can keep seq unique across months. WITH TIES shows verification
	// a forged twin of the last record of a page, which paging would skip.
	first := " ORDER BY seq" + direction(q.Descending) + " FETCH FIRST (" + arg(q.Limit) + ") ROWS WITH TIES"
	for i, branch := range branches {
		branches[i] = "(SELECT seq, time, hash, record, sealed FROM cortex.audit WHERE " + strings.Join(where, " AND ") + " AND " + branch + first + ")"
	}
	return "SELECT seq, time, hash, coalesce(sealed, convert_to(record, 'UTF8')) FROM (" + strings.Join(branches, " UNION ALL ") + ") AS found" + first, args
}

// LogIndexed implements backend.LogReader. The indexes are on columns, which
// can be edited while the record stays as it is.
func (t *tx) LogIndexed(stream string, blocks []backend.LogBlock) (int, error) {
	if len(blocks) == 0 {
		return -1, t.err
	}
	stored := make(map[uint64]logTerms, len(blocks))
	err := t.queryAfresh(func(row pgx.Rows) error {
		var seq uint64
		var terms logTerms
		err := row.Scan(&seq, &terms.id, &terms.actor, &terms.target, &terms.related, &terms.denied)
		stored[seq] = terms
		return err
	}, `SELECT seq, id_suffix, actor, target, array_remove(related, NULL), denied FROM cortex.audit
		WHERE stream = $1 AND seq BETWEEN $2 AND $3`,
		stream, seqColumn(blocks[0].First), seqColumn(blocks[len(blocks)-1].First))
	if err != nil {
		return -1, err
	}
	return slices.IndexFunc(blocks, func(b backend.LogBlock) bool {
		have, ok := stored[b.First]
		return !ok || !have.cover(termsOf(&b))
	}), nil
}

// cover reports whether a query for any of the wanted terms finds this row.
func (have logTerms) cover(want logTerms) bool {
	same := func(have, want *string) bool { return want == nil || have != nil && *have == *want }
	missing := func(node string) bool { return !slices.Contains(have.related, node) }
	return same(have.id, want.id) && same(have.actor, want.actor) && same(have.target, want.target) &&
		(have.denied || !want.denied) && !slices.ContainsFunc(want.related, missing)
}

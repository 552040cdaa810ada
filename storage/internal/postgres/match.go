package postgres

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// sample is how many positions of each group are read to find the sparsest.
const sample = 128

// Match implements backend.Reader. It walks the group with the fewest entries
// and probes the others. The planner cannot make that choice: it has no
// statistics for a part of a key.
func (t *tx) Match(table backend.Table, groups [][]backend.Term, r backend.Range) ([][]byte, error) {
	if slices.ContainsFunc(groups, func(g []backend.Term) bool { return len(g) == 0 }) {
		return nil, t.err
	}
	t.queueTable(table)
	walk := 0
	if len(groups) > 1 {
		var err error
		if walk, err = t.sparsest(table, groups, r); err != nil {
			return nil, err
		}
	}
	var positions [][]byte
	t.queueMatch(&positions, table, groups[walk], slices.Concat(groups[:walk], groups[walk+1:]), r)
	err := t.send()
	return positions, err
}

// sparsest returns the group whose sample is shortest, or else reaches farthest.
func (t *tx) sparsest(table backend.Table, groups [][]backend.Term, r backend.Range) (int, error) {
	r.Limit = sample
	samples := make([][][]byte, len(groups))
	for i, group := range groups {
		t.queueMatch(&samples[i], table, group, nil, r)
	}
	if err := t.send(); err != nil {
		return 0, err
	}
	best := 0
	for i, s := range samples {
		switch b := samples[best]; {
		case len(s) < len(b):
			best = i
		case len(s) == sample && len(b) == sample && bytes.Compare(s[sample-1], b[sample-1]) > 0 != r.Descending:
			best = i
		}
	}
	return best, nil
}

func (t *tx) queueMatch(into *[][]byte, table backend.Table, walk []backend.Term, probe [][]backend.Term, r backend.Range) {
	if r.To == nil {
		r.To = lastKey
	}
	var limit *int
	if r.Limit > 0 {
		limit = &r.Limit
	}
	args := []any{termKeys(walk), append([]byte{}, r.From...), r.To, limit}
	position := fmt.Sprintf("substr(walked.key, %d)", backend.TermSize+1)
	var probes string
	for _, group := range probe {
		args = append(args, termKeys(group))
		// A scalar subquery, since EXISTS may be planned as a join of the whole index.
		probes += fmt.Sprintf(` AND (SELECT true FROM %s WHERE key = ANY (ARRAY(SELECT unnest($%d::bytea[]) || %s)) LIMIT 1)`,
			tableName(table), len(args), position)
	}
	t.queue(func(row pgx.Rows) error {
		var p []byte
		err := row.Scan(&p)
		*into = append(*into, p)
		return err
	}, fmt.Sprintf(`SELECT DISTINCT found.at FROM unnest($1::bytea[]) AS term, LATERAL (
			SELECT %[1]s AS at FROM %[2]s AS walked
			WHERE key >= term || $2::bytea AND key < term || $3::bytea%[3]s ORDER BY key%[4]s LIMIT $4
		) AS found ORDER BY 1%[4]s LIMIT $4`, position, tableName(table), probes, direction(r.Descending)), args...)
}

func termKeys(terms []backend.Term) [][]byte {
	keys := make([][]byte, len(terms))
	for i, term := range terms {
		keys[i] = backend.IndexKey(term, nil)
	}
	return keys
}

package conformance

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// logAgreesWithModel fills a stream past the first segment of bbolt's index
// where blocks can be that large, and checks queries, resealing and pruning.
func logAgreesWithModel(d *database) {
	m := &logModel{database: d, rng: rand.New(rand.NewPCG(5, 5))} //nolint:gosec // a seeded test
	const blocks = 700
	for len(m.blocks) < blocks {
		added := m.grow(1 + m.rng.IntN(60))
		m.write(func(w backend.Writer) error { return w.PutLogBlocks("decisions", added) })
	}
	m.write(func(w backend.Writer) error { return w.PutLogBlocks("changes", m.blocks[:1]) })
	m.check()

	for i := 0; i < len(m.blocks); i += 50 {
		m.blocks[i].Data = fmt.Appendf(nil, "resealed %d", i)
		m.write(func(w backend.Writer) error { return w.ResealLogBlocks("decisions", m.blocks[i:i+1]) })
	}
	for _, n := range []int{3, 400} {
		m.write(func(w backend.Writer) error { return w.PruneLog("decisions", m.blocks[n-1].Last()) })
		m.blocks = m.blocks[n:]
		m.check()
	}
	d.reopen()
	m.check()
}

type logModel struct {
	*database
	rng    *rand.Rand
	blocks []backend.LogBlock
}

func (m *logModel) write(fn func(backend.Writer) error) {
	m.Helper()
	m.must(m.Update(m.Context(), fn))
}

func (m *logModel) grow(n int) []backend.LogBlock {
	const hour = 3600e6
	for range n {
		b := backend.LogBlock{First: 1, Count: 1}
		if len(m.blocks) > 0 {
			b.First = m.blocks[len(m.blocks)-1].Last() + 1
		}
		// The clock steps back now and then.
		b.MinTime = 1.7e15 + int64(len(m.blocks))*hour - m.rng.Int64N(100)/99*300*hour
		b.MaxTime = b.MinTime
		if !m.Traits().RowPerRecord {
			room := backend.LogTile - int((b.First-1)%backend.LogTile)
			b.Count, b.MaxTime = min(room, 1+m.rng.IntN(8*backend.LogTile)), b.MinTime+hour/2
		}
		b.Hashes, b.Data = bytes.Repeat([]byte{byte(b.First)}, 32*b.Count), fmt.Appendf(nil, "sealed %d", b.First)
		for field := backend.LogID; field <= backend.LogRelated; field++ {
			b.Terms = append(b.Terms, m.term(field))
		}
		if m.rng.IntN(40) == 0 {
			b.Terms = append(b.Terms, m.term(backend.LogDenied))
		}
		m.blocks = append(m.blocks, b)
	}
	return m.blocks[len(m.blocks)-n:]
}

func (m *logModel) term(field backend.LogField) backend.LogTerm {
	if field == backend.LogDenied {
		return backend.LogTerm{Field: field}
	}
	values := map[backend.LogField]int{backend.LogID: 500, backend.LogActor: 3, backend.LogTarget: 40, backend.LogRelated: 40}
	return backend.LogTerm{Field: field, Value: fmt.Sprint("v", m.rng.IntN(values[field]))}
}

func (m *logModel) query() backend.LogQuery {
	q := backend.LogQuery{Stream: "decisions", From: 1, To: 1 << 61, Since: math.MinInt64, Until: math.MaxInt64, Limit: 1 << 30, Descending: m.rng.IntN(2) == 0}
	i := m.rng.IntN(len(m.blocks))
	from, to := m.blocks[i], m.blocks[i+m.rng.IntN(len(m.blocks)-i)]
	switch m.rng.IntN(3) {
	case 0:
		q.From, q.To = from.First+m.rng.Uint64N(uint64(from.Count)), to.Last()
	case 1:
		q.Since, q.Until = min(from.MaxTime, to.MinTime), max(from.MaxTime, to.MinTime)
	}
	for _, field := range m.rng.Perm(int(backend.LogDenied))[:m.rng.IntN(3)] {
		q.Terms = append(q.Terms, m.term(backend.LogField(field+1)))
	}
	if m.rng.IntN(2) == 0 {
		q.Limit = 1 + m.rng.IntN(3*from.Count)
	}
	return q
}

func logMatches(q backend.LogQuery, b backend.LogBlock) bool {
	return b.Last() >= q.From && b.First <= q.To && b.MaxTime >= q.Since && b.MinTime <= q.Until &&
		!slices.ContainsFunc(q.Terms, func(term backend.LogTerm) bool {
			asTarget := backend.LogTerm{Field: backend.LogTarget, Value: term.Value}
			return !slices.Contains(b.Terms, term) && (term.Field != backend.LogRelated || !slices.Contains(b.Terms, asTarget))
		})
}

func (m *logModel) check() {
	m.must(m.View(m.Context(), func(r backend.Reader) error {
		for range 60 {
			q := m.query()
			got, err := r.LogBlocks(q)
			m.must(err)
			m.compare(q, got)
		}
		missed, err := r.LogIndexed("decisions", m.blocks)
		if missed != -1 {
			m.Errorf("block %d is said not to be indexed", missed)
		}
		m.must(err)
		other := slices.Clone(m.blocks[:9])
		other[7].Terms = []backend.LogTerm{{Field: backend.LogActor, Value: "never stored"}}
		if missed, err = r.LogIndexed("decisions", other); missed != 7 {
			m.Errorf("a term that block 7 lacks is missed at %d", missed)
		}
		return err
	}))
}

// compare allows extra blocks only where a target is asked for, since a
// backend may index related nodes with targets.
func (m *logModel) compare(q backend.LogQuery, got []backend.LogBlock) {
	m.Helper()
	loose := slices.ContainsFunc(q.Terms, func(term backend.LogTerm) bool { return term.Field == backend.LogTarget })
	all, left := slices.Clone(m.blocks), q.Limit
	if q.Descending {
		slices.Reverse(all)
	}
	for _, want := range all {
		returned := len(got) > 0 && got[0].First == want.First
		if matches := left > 0 && logMatches(q, want); matches != returned && (matches || !loose) {
			m.Fatalf("%+v: the block at %d matches: %v, and is returned: %v", q, want.First, matches, returned)
		}
		if !returned {
			continue
		}
		if b := got[0]; b.Count != want.Count || b.MinTime != want.MinTime || b.MaxTime != want.MaxTime || !bytes.Equal(b.Hashes, want.Hashes) || !bytes.Equal(b.Data, want.Data) {
			m.Fatalf("the block at %d came back changed", want.First)
		}
		got, left = got[1:], left-want.Count
	}
	if len(got) > 0 {
		m.Fatalf("%+v: the block at %d is out of order, or was pruned", q, got[0].First)
	}
}

package conformance

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// model is a table as a map.
type model map[string]string

// dice makes short keys of awkward bytes, so that they collide, are prefixes
// of each other, and lie at the ends of the order.
type dice struct{ *rand.Rand }

func (x dice) key() []byte {
	key := make([]byte, 1+x.IntN(3))
	for i := range key {
		key[i] = []byte{0, 1, 'a', 0x80, 0xff}[x.IntN(5)]
	}
	return key
}

func (x dice) span() backend.Range {
	r := backend.Range{Descending: x.IntN(2) == 0, Limit: x.IntN(3) * x.IntN(6)}
	if x.IntN(2) == 0 {
		r.From = x.key()
	}
	if x.IntN(2) == 0 {
		r.To = x.key()
	}
	return r
}

func (x dice) term() backend.Term { return []backend.Term{0, 1, 2, 1 << 63, 1<<64 - 1}[x.IntN(5)] }

func inRange(keys []string, r backend.Range) []string {
	slices.Sort(keys)
	keys = slices.DeleteFunc(slices.Compact(keys), func(key string) bool {
		return key < string(r.From) || (r.To != nil && key >= string(r.To))
	})
	if r.Descending {
		slices.Reverse(keys)
	}
	if r.Limit > 0 {
		keys = keys[:min(len(keys), r.Limit)]
	}
	return keys
}

func (d *database) scan(r backend.Reader, table backend.Table, span backend.Range) (rows []string) {
	d.Helper()
	d.must(r.Scan(table, span, func(key, value []byte) bool {
		rows = append(rows, string(key)+"="+string(value))
		return true
	}))
	return rows
}

func (d *database) compareScan(x dice, r backend.Reader, table backend.Table, m model) {
	span := x.span()
	want := inRange(slices.Collect(maps.Keys(m)), span)
	for i, key := range want {
		want[i] = key + "=" + m[key]
	}
	if got := d.scan(r, table, span); !slices.Equal(got, want) {
		d.Fatalf("Scan(%+v)\n got %q\nwant %q", span, got, want)
	}
}

// drive commits, abandons and reopens at random, and compares inside and
// after each transaction.
func (d *database) drive(write func(dice) backend.Write, compare func(dice, backend.Reader, model)) {
	x, committed := dice{rand.New(rand.NewPCG(1, 2))}, model{} //nolint:gosec // A test must repeat.
	abandon := errors.New("abandon")
	for round := range 60 {
		m := maps.Clone(committed)
		err := d.Update(d.Context(), func(w backend.Writer) error {
			for range 1 + x.IntN(3) {
				batch := make([]backend.Write, x.IntN(12))
				for i := range batch {
					batch[i] = write(x)
					if m[string(batch[i].Key)] = string(batch[i].Value); batch[i].Delete {
						delete(m, string(batch[i].Key))
					}
				}
				d.must(w.Apply(batch))
				compare(x, w, m)
			}
			if x.IntN(5) == 0 {
				return abandon
			}
			return nil
		})
		if !errors.Is(err, abandon) {
			d.must(err)
			committed = m
		}
		if round%20 == 10 {
			d.reopen()
		}
		d.view(func(r backend.Reader) {
			for range 6 {
				compare(x, r, committed)
			}
		})
	}
}

func tablesAgreeWithModel(d *database) {
	d.drive(func(x dice) backend.Write {
		if x.IntN(3) == 0 {
			return backend.Write{Table: backend.Objects, Key: x.key(), Delete: true}
		}
		return backend.Write{Table: backend.Objects, Key: x.key(), Value: x.key()}
	}, func(x dice, r backend.Reader, m model) {
		keys := [][]byte{x.key(), x.key(), x.key()}
		keys = append(keys, keys[0])
		values, err := r.GetMany(backend.Objects, keys)
		d.must(err)
		for i, key := range keys {
			if want, ok := m[string(key)]; string(values[i]) != want || (values[i] != nil) != ok {
				d.Fatalf("GetMany has %q for %q, want %q", values[i], key, want)
			}
			d.expect(r, backend.Objects, string(key), values[i])
		}
		d.compareScan(x, r, backend.Objects, m)
	})
}

func indexesAgreeWithModel(d *database) {
	matched := 0
	d.drive(func(x dice) backend.Write {
		return backend.Write{Table: backend.NodeIndex, Key: backend.IndexKey(x.term(), x.key()), Delete: x.IntN(4) == 0}
	}, func(x dice, r backend.Reader, m model) {
		groups := make([][]backend.Term, 1+x.IntN(3))
		for i := range groups {
			for range x.IntN(4) + min(1, x.IntN(10)) {
				groups[i] = append(groups[i], x.term())
			}
		}
		span := x.span()
		want := inRange(m.match(groups), span)
		got, err := r.Match(backend.NodeIndex, groups, span)
		d.must(err)
		if !slices.EqualFunc(got, want, func(a []byte, b string) bool { return string(a) == b }) {
			d.Fatalf("Match(%v, %+v)\n got %q\nwant %q", groups, span, got, want)
		}
		matched += len(got)
		d.compareScan(x, r, backend.NodeIndex, m)
	})
	if matched == 0 {
		d.Fatal("no query matched anything")
	}
}

func (m model) match(groups [][]backend.Term) (positions []string) {
	for key := range m {
		position := key[backend.TermSize:]
		has := func(term backend.Term) bool {
			_, ok := m[string(backend.IndexKey(term, []byte(position)))]
			return ok
		}
		if !slices.ContainsFunc(groups, func(terms []backend.Term) bool { return !slices.ContainsFunc(terms, has) }) {
			positions = append(positions, position)
		}
	}
	return positions
}

package bolt

import (
	"bytes"
	"container/heap"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Match implements backend.Reader. Each group in turn leaps to the position
// that the one before it reached, so the cost follows the rarest group.
func (t *tx) Match(table backend.Table, groups [][]backend.Term, r backend.Range) (_ [][]byte, err error) {
	defer t.catch(&err)
	unions := make([]union, len(groups))
	for i, terms := range groups {
		u := &unions[i]
		u.descending = r.Descending
		for _, term := range terms {
			p := &posting{cursor: t.cursor(byte(table)), term: backend.IndexKey(term, nil)}
			if p.start(r) {
				u.postings = append(u.postings, p)
			}
		}
		heap.Init(u)
	}

	var found [][]byte
	for target := unions[0].position(); target != nil && within(r, target); {
		agreed := true
		for i := 0; i < len(unions) && target != nil; i++ {
			if reached := unions[i].leap(target); !bytes.Equal(reached, target) {
				target, agreed = reached, false
			}
		}
		if !agreed {
			continue
		}
		if found = append(found, target); len(found) == r.Limit {
			break
		}
		target = unions[0].pass(target)
	}
	return found, nil
}

// posting walks the positions of one term. A move reports whether one is left.
type posting struct {
	cursor   *cursor
	term     []byte
	position []byte
}

func (p *posting) start(r backend.Range) bool {
	switch {
	case !r.Descending:
		return p.land(p.cursor.seek(p.key(r.From)))
	case r.To == nil:
		return p.land(p.cursor.before(backend.Prefix(p.term).To))
	default:
		return p.land(p.cursor.before(p.key(r.To)))
	}
}

func (p *posting) key(position []byte) []byte {
	p.term = append(p.term, position...)[:backend.TermSize]
	return p.term[:backend.TermSize+len(position)]
}

func (p *posting) land(key, _ []byte) (ok bool) {
	p.position, ok = bytes.CutPrefix(key, p.term)
	return ok
}

func (p *posting) step(descending bool) bool {
	if descending {
		return p.land(p.cursor.prev())
	}
	return p.land(p.cursor.next())
}

// union is a heap of postings, the nearest position on top.
type union struct {
	postings   []*posting
	descending bool
}

func (u *union) position() []byte {
	if len(u.postings) == 0 {
		return nil
	}
	return u.postings[0].position
}

func (u *union) nearer(a, b []byte) bool {
	if u.descending {
		a, b = b, a
	}
	return bytes.Compare(a, b) < 0
}

// leap moves to target, or to the first position past it.
func (u *union) leap(target []byte) []byte {
	for len(u.postings) > 0 && u.nearer(u.position(), target) {
		p := u.postings[0]
		// Where terms mostly go together, a step is enough and beats a seek.
		left := p.step(u.descending)
		if left && u.nearer(p.position, target) {
			if u.descending {
				left = p.land(p.cursor.before(backend.After(p.key(target))))
			} else {
				left = p.land(p.cursor.seek(p.key(target)))
			}
		}
		u.moved(left)
	}
	return u.position()
}

// pass moves past the current position, which is target.
func (u *union) pass(target []byte) []byte {
	for bytes.Equal(u.position(), target) {
		u.moved(u.postings[0].step(u.descending))
	}
	return u.position()
}

func (u *union) moved(left bool) {
	if left {
		heap.Fix(u, 0)
	} else {
		heap.Pop(u)
	}
}

func (u *union) Len() int           { return len(u.postings) }
func (u *union) Less(i, j int) bool { return u.nearer(u.postings[i].position, u.postings[j].position) }
func (u *union) Swap(i, j int)      { u.postings[i], u.postings[j] = u.postings[j], u.postings[i] }

// Push is never called: a union only shrinks.
func (u *union) Push(any) {}

func (u *union) Pop() any {
	u.postings = u.postings[:len(u.postings)-1]
	return nil
}

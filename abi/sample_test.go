package abi

import (
	"math/rand/v2"
	"strings"
	"time"
)

// sampler makes random messages, with sizes on both sides of each point at
// which a length needs another byte.
type sampler struct{ *rand.Rand }

func newSampler(seed uint64) sampler { return sampler{rand.New(rand.NewPCG(seed, 1))} }

func pick[T any](s sampler, choices ...T) T { return choices[s.IntN(len(choices))] }

func some[T any](s sampler, one func() T) (items []T) {
	for range pick(s, 0, 0, 0, 1, 1, 2, 3) {
		items = append(items, one())
	}
	return items
}

func (s sampler) text() string {
	switch n := s.IntN(400); {
	case n == 0:
		return strings.Repeat("x", 16_370+s.IntN(20))
	case n < 20:
		return strings.Repeat("y", 100+s.IntN(32))
	}
	return pick(s, "", "a", "kai", "read", "l3_central_graph", "größe", "\x00\n\x12", "0193f3a0-7d3c-7c1e-8a55-0123456789ab")
}

func (s sampler) texts() []string { return some(s, s.text) }

func (s sampler) value(depth int) Value {
	switch n := s.IntN(8); {
	case n == 0:
		return Value{}
	case n == 1:
		return Bool(pick(s, true, false))
	case n == 2:
		return Number(pick(s, 0, -1.5, 1e300, 42))
	case n == 3:
		return Strings(s.texts()...)
	case n == 4 && depth < 3:
		return List(some(s, func() Value { return s.value(depth + 1) })...)
	case n == 5 && depth < 3:
		return Map(s.attrs(depth + 1)...)
	}
	return String(s.text())
}

func (s sampler) attrs(depth int) Attrs {
	if depth == 0 && s.IntN(2) == 0 {
		return nil
	}
	return some(s, func() Attr { return Attr{s.text(), s.value(depth)} })
}

func (s sampler) time() time.Time {
	return pick(s, time.Time{}, time.UnixMicro(0), time.UnixMicro(-s.Int64N(1e16)), time.UnixMicro(s.Int64N(1e17)), time.UnixMicro(s.Int64N(2e15))).UTC()
}

func (s sampler) localTime() time.Time {
	t, offset := s.time(), pick(s, 0, 0, 0, 3600, -8*3600, 20700)
	if offset == 0 || t.IsZero() {
		return t
	}
	return t.In(time.FixedZone("", offset))
}

// message returns a message of the named type, and its encoding.
func (s sampler) message(name string) (m any, data []byte) {
	// An encoder may take a short cut when its buffer has room.
	data = make([]byte, 0, pick(s, 0, 300, 4096))
	switch name {
	case "Requests":
		list := some(s, func() Request {
			return Request{
				Subject{s.text(), s.text(), s.texts(), s.attrs(0)}, Action{s.text(), s.attrs(0)},
				Resource{s.text(), s.text(), s.text(), s.text(), s.attrs(0)}, s.attrs(0), s.localTime(),
			}
		})
		for i := range list {
			data = list[i].Append(data)
		}
		return list, data
	case "Decisions":
		list := some(s, func() Decision {
			return Decision{pick(s, NoRule, Allow, Deny), s.text(), s.text(), s.texts(), s.texts(), pick(s, nil, s.texts()), s.attrs(0)}
		})
		for i := range list {
			data = list[i].Append(data)
		}
		return list, data
	case "NamespaceRequest":
		m := NamespaceRequest{s.text(), s.texts(), s.localTime()}
		return m, m.Append(data)
	case "NamespaceAnswer":
		m := NamespaceAnswer{s.texts(), s.texts(), s.text()}
		return m, m.Append(data)
	case "EvictionRequest":
		m := EvictionRequest{
			some(s, func() NodeHeader {
				return NodeHeader{
					s.text(), s.text(), s.text(), s.text(), s.text(), s.text(), s.texts(), pick(s, 0, s.Float64()),
					s.time(), s.time(), s.time(), s.Uint64() >> s.IntN(65), s.Uint64() >> s.IntN(65),
				}
			}),
			some(s, func() NamespaceTotal { return NamespaceTotal{s.text(), s.Uint64() >> s.IntN(65)} }),
			s.localTime(),
		}
		return m, m.Append(data)
	case "EvictionAnswer":
		m := EvictionAnswer{some(s, func() Score { return Score{pick(s, 0, s.NormFloat64()), pick(s, true, false)} })}
		return m, m.Append(data)
	case "Description":
		m := Description{some(s, func() Policy { return Policy{Slot(s.text()), "p" + s.text()} })}
		return m, m.Append(data)
	default:
		m := Configuration{Slot(s.text()), s.text(), []byte(s.text())}
		return m, m.Append(data)
	}
}

package storage

import (
	"cmp"
	"reflect"
	"testing"
	"time"

	"github.com/google/uuid"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

func TestAListLongerThanOneBatchIsWhole(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	putSamples(t, s, 0, 1100)
	for _, q := range []NodeQuery{{}, {Limit: 1050}, {Descending: true, Kind: "fact", Tags: []string{"b"}}} {
		got := mustView(t, s, func(r *Reader) ([]Header, error) { return r.Headers(q) })
		if want := map[bool]int{true: 1100, false: q.Limit}[q.Limit == 0]; len(got) != want {
			t.Errorf("%+v gave %d nodes, want %d", q, len(got), want)
		}
	}
}

func TestAFewReadableNodesAreFoundAmongMany(t *testing.T) {
	s := opened(t, Options{Ephemeral: true})
	commit(t, s, func(tx *Tx) (err error) {
		for i := 0; i < 300 && err == nil; i++ {
			n := sampleNode(i)
			if i < 10 || i%50 == 0 {
				n.Namespace = "mine"
			}
			err = tx.PutNode(n)
		}
		return err
	})
	for limit, last := range map[int]int{3: 2, 12: 100, 0: 250} {
		q := NodeQuery{Kind: "fact", Namespaces: []string{"a", "b", "c", "d", "mine"}, Limit: limit}
		got := mustView(t, s, func(r *Reader) ([]Header, error) { return r.Headers(q) })
		if len(got) != cmp.Or(limit, 15) || got[len(got)-1].ID != sampleNode(last).ID {
			t.Errorf("limit %d gave %d nodes, up to %s", limit, len(got), got[len(got)-1].ID)
		}
	}
}

func TestTouchChangesOnlyAccessStatistics(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		putSamples(t, s, 0, 1)
		want := *sampleNode(0)
		want.LastAccessedAt, want.AccessCount = sampleTime.Add(time.Hour), 5
		noError(t, s.Touch(t.Context(), []Access{{want.ID, want.LastAccessedAt, 2}, {uuid.Max, sampleTime, 1}, {want.ID, sampleTime, 3}}))
		if got := mustView(t, s, allNodes); !reflect.DeepEqual(got, []Node{want}) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if n := len(logRecords(t, s)); n != 1 {
			t.Errorf("the log has %d records", n)
		}
	})
}

func TestDeleteNodeLeavesNoRowOfIt(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		putSamples(t, s, 0, 1)
		id, other := sampleNode(0).ID, sampleNode(1).ID
		commit(t, s, func(tx *Tx) error {
			tx.Attach(id, uuid.New(), []byte("earlier"))
			tx.Attach(other, uuid.New(), []byte("kept"))
			return nil
		})
		commit(t, s, func(tx *Tx) error {
			tx.Attach(id, uuid.New(), []byte("staged"))
			return tx.DeleteNode(id)
		})
		for table, want := range map[backend.Table]int{backend.Headers: 0, backend.Bodies: 0, backend.NodeIndex: 0, backend.Attachments: 1} {
			rows := mustView(t, s, func(r *Reader) (n int, err error) {
				err = r.scan(table, backend.Range{}, func(_, _ []byte) error { n++; return nil })
				return n, err
			})
			if rows != want {
				t.Errorf("%s has %d rows, want %d", table, rows, want)
			}
		}
	})
}

func TestARecordOfALaterReleaseDecodes(t *testing.T) {
	n := sampleNode(1)
	later := appendUint(appendText(nil, 99, "new"), 100, 7)
	later = protowire.AppendFixed32(protowire.AppendTag(later, 101, protowire.Fixed32Type), 1)
	h, err := decodeHeader(n.ID[:], append(encodeHeader(&n.Header), later...))
	noError(t, err)
	got, err := decodeBody(&h, append(later, encodeBody(n)...))
	if err != nil || !reflect.DeepEqual(&got, n) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	n := sampleNode(1)
	for _, record := range [][]byte{encodeHeader(&n.Header), encodeBody(n), encodeEdge(&Edge{CreatedAt: sampleTime})} {
		for i := range record {
			f.Add(record[i:])
			f.Add(record[:i])
		}
	}
	f.Fuzz(func(t *testing.T, plain []byte) {
		_, _ = decodeBody(&n.Header, plain)
		_, _ = decodeEdge(n.ID[:], plain)
		_, _ = decodeObject(n.ID[:], plain)
		h, err := decodeHeader(n.ID[:], plain)
		if err != nil {
			return
		}
		once := encodeHeader(&h)
		if h, err = decodeHeader(n.ID[:], once); err != nil || string(encodeHeader(&h)) != string(once) {
			t.Errorf("%x does not survive being stored again: %v", plain, err)
		}
	})
}

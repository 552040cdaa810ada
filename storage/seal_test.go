package storage

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage/internal/backend"
)

func storedRow(t testing.TB, r backend.Reader, table backend.Table, key []byte) []byte {
	value, err := r.Get(table, key)
	if err != nil || value == nil {
		t.Errorf("%s has no row %x: %v", table, key, err)
	}
	return bytes.Clone(value)
}

func TestADamagedRecordIsAnErrorThatNamesIt(t *testing.T) {
	eachSetup(t, func(t *testing.T, opts Options) {
		s := opened(t, opts)
		putSamples(t, s, 0, 2)
		id, neighbour := sampleNode(0).ID, sampleNode(1).ID
		for table, otherTable := range map[backend.Table]backend.Table{backend.Headers: backend.Bodies, backend.Bodies: backend.Headers} {
			var good []byte
			var damage map[string][]byte
			behindItsBack(t, s, func(w backend.Writer) []backend.Write {
				good = storedRow(t, w, table, id[:])
				flipped := bytes.Clone(good)
				flipped[len(good)/2] ^= 1
				damage = map[string][]byte{
					"another node's": storedRow(t, w, table, neighbour[:]), "another table's": storedRow(t, w, otherTable, id[:]),
					"a flipped bit": flipped, "cut short": good[:len(good)-1], "one byte": {9}, "removed": nil,
				}
				return nil
			})
			replace := func(value []byte) {
				behindItsBack(t, s, func(backend.Writer) []backend.Write {
					return []backend.Write{{Table: table, Key: id[:], Value: value, Delete: value == nil}}
				})
			}
			for how, value := range damage {
				replace(value)
				_, err := viewed(s, allNodes)
				if fault.KindOf(err) != fault.DataLoss || !strings.Contains(err.Error(), "of node "+id.String()+" is damaged") {
					t.Errorf("%s, %s: %v", table, how, err)
				}
				mustView(t, s, func(r *Reader) (Node, error) { return r.Node(neighbour) })
			}
			replace(good)
		}
	})
}

func TestAnObjectCopiedOverAnotherDoesNotOpen(t *testing.T) {
	s := opened(t, withNewKey(t, Options{Ephemeral: true}))
	noError(t, s.Update(t.Context(), putObject("roles", "ada", "admin")))
	behindItsBack(t, s, func(w backend.Writer) []backend.Write {
		return []backend.Write{{Table: backend.Objects, Key: s.objectRow("roles", "kai"), Value: storedRow(t, w, backend.Objects, s.objectRow("roles", "ada"))}}
	})
	_, err := viewed(s, func(r *Reader) ([]byte, error) { return r.Get("roles", "kai") })
	if fault.KindOf(err) != fault.DataLoss || !strings.Contains(err.Error(), `roles "kai"`) {
		t.Errorf("Get = %v", err)
	}
	if err := s.Watch("roles", func([]Change, bool) { t.Error("the watcher got part of the table") }); fault.KindOf(err) != fault.DataLoss {
		t.Errorf("Watch = %v", err)
	}
}

func TestAnEditedIndexCannotMoveANodeIntoANamespace(t *testing.T) {
	s := opened(t, withNewKey(t, Options{Ephemeral: true}))
	putSamples(t, s, 0, 3)
	mine := sampleNode(9)
	mine.Namespace = "mine"
	commit(t, s, func(tx *Tx) error { return tx.PutNode(mine) })
	behindItsBack(t, s, func(backend.Writer) (writes []backend.Write) {
		for n := range 3 {
			key := backend.IndexKey(s.keyedTerm(termNamespace, "mine"), sampleNode(n).Cursor().position())
			writes = append(writes, backend.Write{Table: backend.NodeIndex, Key: key})
		}
		return writes
	})
	got := mustView(t, s, func(r *Reader) ([]Header, error) { return r.Headers(NodeQuery{Namespaces: []string{"mine"}, Limit: 2}) })
	if len(got) != 1 || got[0].ID != mine.ID {
		t.Errorf("got %+v", got)
	}
}

func TestTheFileShowsTextOnlyWithEncryptionOff(t *testing.T) {
	for _, opts := range []Options{{Dir: t.TempDir()}, withNewKey(t, Options{Dir: t.TempDir()})} {
		var markers []string
		mark := func() string {
			markers = append(markers, fmt.Sprintf("marker%02d", len(markers)))
			return markers[len(markers)-1]
		}
		s := opened(t, opts)
		// The ends of an edge show only as nodes, which these are not.
		ends := [2]uuid.UUID{uuid.New(), uuid.New()}
		commit(t, s, func(tx *Tx) error {
			n := Node{Header{ID: uuid.New(), Kind: mark(), Tags: []string{mark()}, Namespace: mark(), Collection: mark(), Owner: mark(), State: mark()},
				mark(), mark(), map[string]string{mark(): mark()}}
			tx.Put("roles", mark(), []byte(mark()))
			tx.Attach(n.ID, uuid.New(), []byte(mark()))
			_ = tx.PutEdge(&Edge{ID: uuid.New(), From: ends[0], To: ends[1], Relation: mark()})
			return tx.PutNode(&n)
		})
		noError(t, s.Close())
		file := storeBytes(t, opts)
		for _, marker := range append(markers, string(ends[0][:]), string(ends[1][:]), string(s.secrets()[:32])) {
			if bytes.Contains(file, []byte(marker)) == opts.Encryption {
				t.Errorf("encryption %v: whether %q shows is wrong", opts.Encryption, marker)
			}
		}
	}
}

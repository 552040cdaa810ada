package storage

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

// Header is the small part of a node, which policies, lists and sweeps read.
// Times come back in UTC.
type Header struct {
	ID         uuid.UUID
	Kind       string
	Tags       []string
	Importance float64
	// Namespace is empty for a global node.
	Namespace, Collection, Owner, State string
	Version                             uint64
	// DeletedAt is zero while the node is live.
	CreatedAt, UpdatedAt, LastAccessedAt, DeletedAt time.Time
	AccessCount                                     uint64
}

// Node is a whole node.
type Node struct {
	Header
	Title, Body string
	Metadata    map[string]string
}

// Header returns the header of a live or soft-deleted node, or ErrNotFound.
func (r *Reader) Header(id uuid.UUID) (Header, error) {
	plain, err := r.get(backend.Headers, id[:])
	switch {
	case err != nil:
		return Header{}, err
	case plain == nil:
		return Header{}, ErrNotFound
	}
	return decodeHeader(id[:], plain)
}

// Node returns a live or soft-deleted node, or ErrNotFound.
func (r *Reader) Node(id uuid.UUID) (Node, error) {
	h, err := r.Header(id)
	if err != nil {
		return Node{}, err
	}
	plain, err := r.get(backend.Bodies, id[:])
	if err != nil {
		return Node{}, err
	}
	return decodeBody(&h, plain)
}

// PutNode creates or replaces a node, exactly as given.
func (tx *Tx) PutNode(n *Node) error {
	if err := tx.putHeader(&n.Header, true); err != nil {
		return err
	}
	tx.put(backend.Bodies, idKey(n.ID), encodeBody(n))
	return nil
}

// PutHeader replaces the header of a node, or returns ErrNotFound.
func (tx *Tx) PutHeader(h *Header) error { return tx.putHeader(h, false) }

func (tx *Tx) putHeader(h *Header, mayCreate bool) error {
	var before [][]byte
	switch old, err := tx.Header(h.ID); {
	case err == nil:
		before = tx.s.nodeIndexKeys(&old)
		tx.counted.addNode(&old, -1)
	case !mayCreate || !errors.Is(err, ErrNotFound):
		return err
	}
	tx.reindex(backend.NodeIndex, before, tx.s.nodeIndexKeys(h))
	tx.counted.addNode(h, 1)
	tx.put(backend.Headers, idKey(h.ID), encodeHeader(h))
	return nil
}

// DeleteNode removes a node for good, with its attachments in the log, or
// returns ErrNotFound. The caller deletes its edges first.
func (tx *Tx) DeleteNode(id uuid.UUID) error {
	old, err := tx.Header(id)
	if err != nil {
		return err
	}
	var attachments [][]byte
	span := backend.Prefix(id[:])
	span.KeysOnly = true
	err = tx.scan(backend.Attachments, span, func(key, _ []byte) error {
		attachments = append(attachments, bytes.Clone(key))
		return nil
	})
	if err != nil {
		return err
	}
	for _, key := range append(attachments, tx.attached[id]...) {
		tx.del(backend.Attachments, key)
	}
	tx.reindex(backend.NodeIndex, tx.s.nodeIndexKeys(&old), nil)
	tx.counted.addNode(&old, -1)
	tx.del(backend.Headers, idKey(id))
	tx.del(backend.Bodies, idKey(id))
	return nil
}

// Access is some reads of one node.
type Access struct {
	ID uuid.UUID
	// Time is that of the last.
	Time  time.Time
	Count uint64
}

// Touch adds to access statistics, with no log entry and no new version. It
// passes over nodes that are gone.
func (s *Store) Touch(ctx context.Context, accesses []Access) error {
	// Each chunk is one turn, so other writers never wait long.
	for chunk := range slices.Chunk(accesses, 512) {
		if err := s.write(ctx, func(tx *Tx) error { return tx.touch(chunk) }); err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) touch(accesses []Access) error {
	ids := make([]uuid.UUID, len(accesses))
	for i, a := range accesses {
		ids[i] = a.ID
	}
	if err := tx.Prefetch(ids, nil); err != nil {
		return err
	}
	for _, a := range accesses {
		h, err := tx.Header(a.ID)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		h.AccessCount += a.Count
		if a.Time.After(h.LastAccessedAt) {
			h.LastAccessedAt = a.Time
		}
		tx.put(backend.Headers, idKey(h.ID), encodeHeader(&h))
	}
	return nil
}

// idKey copies id, since a staged key must not change.
func idKey(id uuid.UUID) []byte { return id[:] }

package graph

import (
	"context"
	"errors"
	"strings"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// minShortID keeps a slip of the finger from naming something.
const minShortID = 4

// batchSize is how much one short transaction reads.
const batchSize = 256

// read runs one short read.
func read[T any](ctx context.Context, s *Service, get func(*storage.Reader) (T, error)) (result T, err error) {
	err = s.store.View(ctx, func(r *storage.Reader) error {
		result, err = get(r)
		return err
	})
	return result, err
}

// load reads the node that a request's field names, live or soft-deleted.
func (s *Service) load(ctx context.Context, pass *gate.Pass, field, text string) (*storage.Node, error) {
	id, err := s.nodeID(ctx, pass, field, text)
	if err != nil {
		return nil, err
	}
	n, err := read(ctx, s, func(r *storage.Reader) (storage.Node, error) { return r.Node(id) })
	if errors.Is(err, storage.ErrNotFound) {
		return nil, gate.NoNode(id)
	}
	return &n, err
}

// loadLive is load for a node that must not be soft-deleted, once the gate has
// allowed an action on it.
func (s *Service) loadLive(ctx context.Context, pass *gate.Pass, action, field, text string) (*storage.Node, error) {
	n, err := s.load(ctx, pass, field, text)
	if err != nil {
		return nil, err
	}
	if !n.DeletedAt.IsZero() {
		return nil, gate.NoNode(n.ID)
	}
	return n, pass.Node(ctx, action, &n.Header)
}

func (s *Service) nodeID(ctx context.Context, pass *gate.Pass, field, text string) (uuid.UUID, error) {
	return s.expand(ctx, "node", field, text, (*storage.Reader).NodeIDs, func(id uuid.UUID) (bool, error) {
		h, err := read(ctx, s, func(r *storage.Reader) (storage.Header, error) { return r.Header(id) })
		if err != nil {
			return false, err
		}
		return pass.CanRead(ctx, &h)
	})
}

// expand turns a whole id, or its first or last characters, into an id. Only
// what is visible counts, so that neither a match nor an ambiguity tells of
// anything else.
func (s *Service) expand(ctx context.Context, noun, field, text string,
	ids func(*storage.Reader, uuid.UUID, int) ([]uuid.UUID, error), visible func(uuid.UUID) (bool, error),
) (uuid.UUID, error) {
	if id, err := uuid.Parse(text); err == nil {
		return id, nil
	}
	part := strings.ToLower(text)
	if len(part) < minShortID || len(part) > 35 || strings.Trim(part, "0123456789abcdef-") != "" {
		return uuid.Nil, fault.Invalid(field, "%.64q is not an id; give a UUID, or at least %d of its first or last characters", text, minShortID)
	}
	var found, after uuid.UUID
	for {
		batch, err := read(ctx, s, func(r *storage.Reader) ([]uuid.UUID, error) { return ids(r, after, 16*batchSize) })
		if err != nil {
			return uuid.Nil, err
		}
		if len(batch) == 0 {
			break
		}
		after = batch[len(batch)-1]
		for _, id := range batch {
			if whole := id.String(); !strings.HasPrefix(whole, part) && !strings.HasSuffix(whole, part) {
				continue
			}
			switch ok, err := visible(id); {
			case err != nil && !errors.Is(err, storage.ErrNotFound):
				return uuid.Nil, err
			case ok && found != uuid.Nil:
				return uuid.Nil, fault.Invalid(field, "%q fits both %s and %s; give more of the id", text, found, id)
			case ok:
				found = id
			}
		}
	}
	if found == uuid.Nil {
		return found, fault.New(fault.NotFound, "no %s has an id that starts or ends with %q", noun, text)
	}
	return found, nil
}

package graph

import (
	"cmp"
	"context"
	"maps"
	"strings"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const updatable = "kind, title, body, tags, metadata, metadata.KEY, importance, namespace, collection or owner"

// UpdateNode implements the RPC.
func (s *Service) UpdateNode(ctx context.Context, req *cortexv1.UpdateNodeRequest) (*cortexv1.Node, error) {
	paths := req.GetUpdateMask().GetPaths()
	if len(paths) == 0 {
		return nil, fault.Invalid("update_mask", "is empty; name what to change: %s", updatable)
	}
	return attempt(ctx, s, func(pass *gate.Pass) (*cortexv1.Node, error) {
		old, err := s.loadLive(ctx, pass, gate.Write, "node.id", req.GetNode().GetId())
		if err != nil {
			return nil, err
		}
		if err := expect(req.GetExpectedVersion(), old); err != nil {
			return nil, err
		}
		next := *old
		next.Metadata = maps.Clone(old.Metadata)
		for _, path := range paths {
			if err := apply(&next, req.GetNode(), path); err != nil {
				return nil, err
			}
		}
		next.Collection = cmp.Or(next.Collection, pass.Access().DefaultCollection)
		if err := revise(ctx, pass, old, &next); err != nil {
			return nil, err
		}
		return s.edit(ctx, pass, &old.Header, record(pass, "node.updated", old.ID).With("fields", paths), replaceWith(&next))
	})
}

// revise checks a node's next content, and asks the gate again if policies
// could tell it from the old.
func revise(ctx context.Context, pass *gate.Pass, old, next *storage.Node) error {
	if err := normalize(next); err != nil {
		return err
	}
	if sameResource(&old.Header, &next.Header) {
		return nil
	}
	if err := pass.Move(ctx, &old.Header, &next.Header); err != nil {
		return err
	}
	lifecycle := pass.Access().Lifecycle.Collection
	if old.Collection != next.Collection && (old.Collection == lifecycle || next.Collection == lifecycle) {
		return fault.New(fault.FailedPrecondition,
			"collection: a node cannot move into or out of %s, whose states only transitions change; create a new node there", lifecycle)
	}
	return nil
}

// replaceWith is the edit that takes next's content and keeps the access
// statistics, which may have moved on since next was copied.
func replaceWith(next *storage.Node) func(*storage.Node) {
	return func(n *storage.Node) {
		at, count := n.LastAccessedAt, n.AccessCount
		*n = *next
		n.LastAccessedAt, n.AccessCount = at, count
	}
}

func apply(n *storage.Node, m *cortexv1.Node, path string) error {
	switch path {
	case "kind":
		n.Kind = m.GetKind()
	case "title":
		n.Title = m.GetTitle()
	case "body":
		n.Body = m.GetBody()
	case "tags":
		n.Tags = m.GetTags()
	case "metadata":
		n.Metadata = maps.Clone(m.GetMetadata())
	case "importance":
		n.Importance = orDefault(m.Importance, 0.5)
	case "namespace":
		n.Namespace = m.GetNamespace()
	case "collection":
		n.Collection = m.GetCollection()
	case "owner":
		n.Owner = m.GetOwner()
	case "state":
		return fault.Invalid("update_mask", "an update cannot change the state; use `cortex node transition`")
	default:
		key, ok := strings.CutPrefix(path, "metadata.")
		if !ok {
			return fault.Invalid("update_mask", "%.64q cannot be updated; name %s", path, updatable)
		}
		value, set := m.GetMetadata()[key]
		switch {
		case !set:
			delete(n.Metadata, key)
		case n.Metadata == nil:
			n.Metadata = map[string]string{key: value}
		default:
			n.Metadata[key] = value
		}
	}
	return nil
}

func expect(version uint64, n *storage.Node) error {
	if version != 0 && version != n.Version {
		return fault.New(fault.Aborted, "expected_version: node %s is at version %d, not %d; read it again", n.ID, n.Version, version)
	}
	return nil
}

package graph

import (
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"google.golang.org/protobuf/proto"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const maxQuery = 1 << 10

// listing is what ListNodes and SearchNodes ask for.
type listing interface {
	GetFilter() *cortexv1.NodeFilter
	GetPageSize() uint32
	GetPageToken() string
}

// ListNodes implements the RPC.
func (s *Service) ListNodes(ctx context.Context, req *cortexv1.ListNodesRequest) (*cortexv1.ListNodesResponse, error) {
	nodes, next, err := s.page(ctx, gate.Read, req, nil)
	if err != nil {
		return nil, err
	}
	return &cortexv1.ListNodesResponse{Nodes: nodes, NextPageToken: next}, nil
}

// SearchNodes implements the RPC. It has no index of words, which would show
// through encryption: it reads the nodes that the filter leaves.
func (s *Service) SearchNodes(ctx context.Context, req *cortexv1.SearchNodesRequest) (*cortexv1.SearchNodesResponse, error) {
	words := strings.Fields(fold(req.GetQuery()))
	if len(words) == 0 || len(req.GetQuery()) > maxQuery {
		return nil, fault.Invalid("query", "is empty or over %d bytes; give a few words to look for", maxQuery)
	}
	nodes, next, err := s.page(ctx, gate.Search, req, words)
	if err != nil {
		return nil, err
	}
	return &cortexv1.SearchNodesResponse{Nodes: nodes, NextPageToken: next}, nil
}

// page returns the next nodes that hold all the words. It looks one node
// ahead, so that a token is never followed by an empty page.
func (s *Service) page(ctx context.Context, action string, req listing, words []string) (nodes []*cortexv1.Node, next string, err error) {
	q, err := nodeQuery(req)
	if err != nil {
		return nil, "", err
	}
	size, state := pageSize(req.GetPageSize()), strings.ToUpper(req.GetFilter().GetState())
	q.Limit = size + 1

	pass := s.gate.Enter(ctx)
	defer pass.Close()
	filter := pass.Filter(action, "nodes")
	var last storage.Cursor
	var bytes int
	err = s.scan(ctx, filter, q, func(headers []storage.Header) error {
		headers = slices.DeleteFunc(headers, func(h storage.Header) bool { return state != "" && h.State != state })
		return s.open(ctx, filter, headers, func(n *storage.Node) error {
			if !holds(n, words) {
				return nil
			}
			if len(nodes) == size || bytes > pageBytes {
				next = pageToken(nodePages, last)
				return errEnough
			}
			if words != nil && !q.Deleted {
				s.reads.note(n.ID, s.now())
			}
			m := s.nodeMessage(n)
			nodes, last, bytes = append(nodes, m), n.Cursor(), bytes+proto.Size(m)
			return nil
		})
	})
	if err != nil {
		return nil, "", err
	}
	return nodes, next, filter.Done(ctx)
}

func nodeQuery(req listing) (q storage.NodeQuery, err error) {
	f := req.GetFilter()
	q = storage.NodeQuery{
		Kind: strings.ToLower(strings.TrimSpace(f.GetKind())), Tags: f.GetTags(),
		Collection: f.GetCollection(), Owner: f.GetOwner(), Deleted: f.GetDeleted(), Descending: true,
	}
	if len(q.Tags) > maxTags {
		return q, fault.Invalid("filter.tags", "has more than the %d that a node can have; use fewer", maxTags)
	}
	if f != nil && f.Namespace != nil {
		q.Namespaces = []string{f.GetNamespace()}
	}
	if err := readTime("filter.created_after", f.GetCreatedAfter(), &q.CreatedAfter); err != nil {
		return q, err
	}
	if !q.CreatedAfter.IsZero() {
		// The filter's bound is inclusive and the store's is not.
		q.CreatedAfter = q.CreatedAfter.Add(-time.Microsecond)
	}
	if err := readTime("filter.created_before", f.GetCreatedBefore(), &q.CreatedBefore); err != nil {
		return q, err
	}
	q.After, err = parsePageToken(nodePages, req.GetPageToken())
	return q, err
}

func holds(n *storage.Node, words []string) bool {
	if len(words) == 0 {
		return true
	}
	text := fold(n.Title + "\n" + strings.Join(n.Tags, "\n") + "\n" + n.Body)
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

// fold makes text equal that differs only in letter case or in how its accents
// are encoded.
func fold(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= 0x80 }) {
		return strings.ToLower(text)
	}
	return norm.NFC.String(cases.Fold().String(text))
}

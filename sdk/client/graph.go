package client

import (
	"context"
	"iter"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// CreateNode stores a node. Give it an id to make the call safe to repeat.
func (c *Client) CreateNode(ctx context.Context, node *cortexv1.Node) (*cortexv1.Node, error) {
	return c.graph.CreateNode(ctx, &cortexv1.CreateNodeRequest{Node: node})
}

// GetNode returns a live node.
func (c *Client) GetNode(ctx context.Context, id string) (*cortexv1.Node, error) {
	return c.graph.GetNode(ctx, &cortexv1.GetNodeRequest{Id: id})
}

// UpdateNode stores the named fields of node, such as "title" or
// "metadata.KEY". If node has a Version, as one that was read does, the call
// fails with ABORTED unless that is still the stored version.
func (c *Client) UpdateNode(ctx context.Context, node *cortexv1.Node, fields ...string) (*cortexv1.Node, error) {
	return c.graph.UpdateNode(ctx, &cortexv1.UpdateNodeRequest{
		Node: node, UpdateMask: &fieldmaskpb.FieldMask{Paths: fields}, ExpectedVersion: node.GetVersion(),
	})
}

// DeleteNode hides a node until it is restored or its grace period ends.
func (c *Client) DeleteNode(ctx context.Context, id string) error {
	_, err := c.graph.DeleteNode(ctx, &cortexv1.DeleteNodeRequest{Id: id})
	return err
}

// RestoreNode undoes DeleteNode.
func (c *Client) RestoreNode(ctx context.Context, id string) (*cortexv1.Node, error) {
	return c.graph.RestoreNode(ctx, &cortexv1.RestoreNodeRequest{Id: id})
}

// MergeNodes folds the node drop into the node keep, and returns the latter.
func (c *Client) MergeNodes(ctx context.Context, keep, drop string) (*cortexv1.Node, error) {
	return c.graph.MergeNodes(ctx, &cortexv1.MergeNodesRequest{KeepId: keep, DropId: drop})
}

// TransitionNode moves a node along its lifecycle by a verb such as "validate".
func (c *Client) TransitionNode(ctx context.Context, id, verb string) (*cortexv1.Node, error) {
	return c.graph.TransitionNode(ctx, &cortexv1.TransitionNodeRequest{Id: id, Verb: verb})
}

// Nodes lists the readable nodes that match filter, which may be nil, newest
// first. A limit of 0 means all.
func (c *Client) Nodes(ctx context.Context, filter *cortexv1.NodeFilter, limit int) iter.Seq2[*cortexv1.Node, error] {
	return Pages(limit, func(size uint32, token string) ([]*cortexv1.Node, string, error) {
		page, err := c.graph.ListNodes(ctx, &cortexv1.ListNodesRequest{Filter: filter, PageSize: size, PageToken: token})
		return page.GetNodes(), page.GetNextPageToken(), err
	})
}

// Search is Nodes narrowed to those whose title, body or tags hold every word of query.
func (c *Client) Search(ctx context.Context, query string, filter *cortexv1.NodeFilter, limit int) iter.Seq2[*cortexv1.Node, error] {
	return Pages(limit, func(size uint32, token string) ([]*cortexv1.Node, string, error) {
		page, err := c.graph.SearchNodes(ctx, &cortexv1.SearchNodesRequest{Query: query, Filter: filter, PageSize: size, PageToken: token})
		return page.GetNodes(), page.GetNextPageToken(), err
	})
}

// Stats counts the nodes and edges that the caller may read.
func (c *Client) Stats(ctx context.Context) (*cortexv1.GetStatsResponse, error) {
	return c.graph.GetStats(ctx, &cortexv1.GetStatsRequest{})
}

// Briefing digests the caller's most important and most recent nodes in at
// most maxBytes of Markdown; 0 leaves the size to the host.
func (c *Client) Briefing(ctx context.Context, maxBytes uint32) (*cortexv1.GetBriefingResponse, error) {
	return c.graph.GetBriefing(ctx, &cortexv1.GetBriefingRequest{MaxBytes: maxBytes})
}

// CreateEdge stores an edge. The call is safe to repeat.
func (c *Client) CreateEdge(ctx context.Context, edge *cortexv1.Edge) (*cortexv1.Edge, error) {
	return c.graph.CreateEdge(ctx, &cortexv1.CreateEdgeRequest{Edge: edge})
}

// Edges lists the edges that query selects, whatever its paging fields say. A
// limit of 0 means all.
func (c *Client) Edges(ctx context.Context, query *cortexv1.ListEdgesRequest, limit int) iter.Seq2[*cortexv1.Edge, error] {
	return Pages(limit, func(size uint32, token string) ([]*cortexv1.Edge, string, error) {
		request := proto.CloneOf(query)
		request.PageSize, request.PageToken = size, token
		page, err := c.graph.ListEdges(ctx, request)
		return page.GetEdges(), page.GetNextPageToken(), err
	})
}

// DeleteEdge removes an edge for good.
func (c *Client) DeleteEdge(ctx context.Context, id string) error {
	_, err := c.graph.DeleteEdge(ctx, &cortexv1.DeleteEdgeRequest{Id: id})
	return err
}

// Check asks the rbac policy. A denial is an answer, not an error.
func (c *Client) Check(ctx context.Context, check *cortexv1.CheckRequest) (*cortexv1.CheckResponse, error) {
	return cortexv1.NewCheckServiceClient(c.conn).Check(ctx, check)
}

// BatchCheck answers checks in order, with one version of the policy.
func (c *Client) BatchCheck(ctx context.Context, checks ...*cortexv1.CheckRequest) ([]*cortexv1.CheckResponse, error) {
	batch, err := cortexv1.NewCheckServiceClient(c.conn).BatchCheck(ctx, &cortexv1.BatchCheckRequest{Checks: checks})
	return batch.GetResults(), err
}

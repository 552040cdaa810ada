package client

import (
	"context"
	"errors"
	"io"
	"iter"

	"google.golang.org/protobuf/proto"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const (
	batchItems = 1000
	batchBytes = 1 << 20
	// batchesAhead keeps the host busy while the next batch is being read.
	batchesAhead = 4
)

// Export lists every node that the caller may export, and then their edges.
func (c *Client) Export(ctx context.Context) iter.Seq2[*cortexv1.Item, error] {
	return func(yield func(*cortexv1.Item, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stream, err := c.graph.Export(ctx, &cortexv1.ExportRequest{})
		if err != nil {
			yield(nil, err)
			return
		}
		for batch, err := range Received(stream.Recv) {
			if err != nil {
				yield(nil, err)
				return
			}
			for _, item := range batch.GetItems() {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}

// An Importer streams nodes and edges to the host in batches. It serves one
// goroutine, and must be closed.
type Importer struct {
	stream cortexv1.GraphService_ImportClient
	idKey  []byte
	stored *cortexv1.ImportResponse

	batch      []*cortexv1.Item
	size       int
	unanswered int
	err        error
}

// Import starts an import. The host stores items in order, leaves alone what
// it has already, and stops at the first bad one.
func (c *Client) Import(ctx context.Context) (*Importer, error) {
	stream, err := c.graph.Import(ctx)
	if err != nil {
		return nil, err
	}
	im := &Importer{stream: stream, stored: &cortexv1.ImportResponse{}}
	// The answer to an empty batch brings the key, or the refusal of this caller.
	if im.send(); im.err == nil {
		im.receive()
	}
	if im.err != nil {
		return nil, im.err
	}
	im.idKey = im.stored.GetIdKey()
	return im, nil
}

// IDKey returns a secret that stays the same for this caller and store. Ids
// derived from it and a node's content make a second run harmless, and tell
// nobody else anything about that content.
func (im *Importer) IDKey() []byte { return im.idKey }

// Stored counts what the host has confirmed so far. After an error that is
// about an item, its Items is that item's index.
func (im *Importer) Stored() *cortexv1.ImportResponse { return im.stored }

// Add queues an item, which the caller must not change afterwards. An error
// may be about an earlier item.
func (im *Importer) Add(item *cortexv1.Item) error {
	size := proto.Size(item)
	if im.err == nil && len(im.batch) > 0 && (len(im.batch) == batchItems || im.size+size > batchBytes) {
		im.send()
	}
	for im.err == nil && im.unanswered >= batchesAhead {
		im.receive()
	}
	if im.err == nil {
		im.batch, im.size = append(im.batch, item), im.size+size
	}
	return im.err
}

// Close sends what is queued and waits until all of it is durable.
func (im *Importer) Close() error {
	if im.err == nil && len(im.batch) > 0 {
		im.send()
	}
	if im.err == nil {
		im.err = im.stream.CloseSend()
	}
	for im.err == nil {
		im.receive()
	}
	if errors.Is(im.err, io.EOF) {
		return nil
	}
	return im.err
}

func (im *Importer) send() {
	err := im.stream.Send(&cortexv1.ImportRequest{Items: im.batch})
	im.batch, im.size = nil, 0
	im.unanswered++
	// When a send fails, the last counts and the cause are still to be read.
	for err != nil && im.err == nil {
		im.receive()
	}
	if err != nil && !errors.Is(err, io.EOF) {
		im.err = err
	}
}

func (im *Importer) receive() {
	answer, err := im.stream.Recv()
	switch {
	case err == nil:
		im.stored = answer
		im.unanswered--
	case errors.Is(err, io.EOF) && im.unanswered > 0:
		im.err = errors.New("the host ended the import before it had confirmed every item")
	default:
		im.err = err
	}
}

package importfile

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"golang.org/x/text/unicode/norm"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// convert makes the entry's item from a record.
func (o Options) convert(rec record, entry *Entry) error {
	f, metadata, err := o.sort(rec)
	if err != nil {
		return err
	}
	written := f.word("type")
	what := strings.ToLower(written)
	if what == "" {
		if what = "node"; f.has("from") || f.has("to") {
			what = "edge"
		}
	}
	var node *cortexv1.Node
	var edge *cortexv1.Edge
	switch what {
	case "node":
		node = o.node(f, metadata)
	case "entity":
		node = o.entity(f, metadata)
	case "edge":
		edge = edgeOf(f)
	case "relation":
		edge, entry.Label = o.relation(f)
	default:
		return fmt.Errorf("type: %.60q is neither node nor edge (nor entity or relation); what sort of memory a node is goes in `kind`", written)
	}
	if node != nil {
		entry.Item = &cortexv1.Item{Item: &cortexv1.Item_Node{Node: node}}
		return f.finish("a node")
	}
	if len(metadata) > 0 {
		return errors.New("an edge has no metadata or extra fields")
	}
	entry.Item = &cortexv1.Item{Item: &cortexv1.Item_Edge{Edge: edge}}
	return f.finish("an edge")
}

func (o Options) node(f *fields, metadata map[string]string) *cortexv1.Node {
	// `name` is a field of MCP's entities, and so any other node's extra.
	if o.ExtraAsMetadata && f.has("name") {
		f.err = cmp.Or(f.err, put(&metadata, "name", f.take("name")))
	}
	n := &cortexv1.Node{
		Id:             f.id("id"),
		Title:          f.required("title", ""),
		Kind:           strings.ToLower(cmp.Or(f.word("kind"), o.Kind)),
		Body:           f.text("body"),
		Tags:           f.list("tags", splitCell),
		Metadata:       f.metadata(metadata),
		Importance:     f.fraction("importance"),
		Namespace:      cmp.Or(f.word("namespace"), o.Namespace),
		Collection:     cmp.Or(f.word("collection"), o.Collection),
		Owner:          f.word("owner"),
		State:          f.word("state"),
		Version:        f.count("version"),
		CreatedAt:      f.time("created_at"),
		UpdatedAt:      f.time("updated_at"),
		LastAccessedAt: f.time("last_accessed_at"),
		AccessCount:    f.count("access_count"),
		DeletedAt:      f.time("deleted_at"),
	}
	if n.GetKind() == "" {
		f.fail("kind", "is missing; --kind gives one to nodes that have none")
	}
	if n.GetId() == "" {
		n.Id = o.deriveID(contentOf(n)...)
	}
	return n
}

func edgeOf(f *fields) *cortexv1.Edge {
	e := &cortexv1.Edge{
		Id:        f.id("id"),
		From:      f.id("from"),
		To:        f.id("to"),
		Relation:  strings.TrimSpace(f.required("relation", "")),
		Weight:    f.fraction("weight"),
		CreatedAt: f.time("created_at"),
		DecayedAt: f.time("decayed_at"),
	}
	if e.GetFrom() == "" {
		f.fail("from", "is missing")
	} else if e.GetTo() == "" {
		f.fail("to", "is missing")
	}
	return e
}

// entity reads a node of MCP's memory server, where the name is the identity.
func (o Options) entity(f *fields, metadata map[string]string) *cortexv1.Node {
	name := f.required("name", "")
	return &cortexv1.Node{
		Id:         o.entityID(name),
		Title:      name,
		Kind:       strings.ToLower(cmp.Or(f.word("entityType"), o.Kind, "entity")),
		Body:       strings.Join(f.list("observations", func(text string) []string { return []string{text} }), "\n"),
		Metadata:   metadata,
		Namespace:  o.Namespace,
		Collection: o.Collection,
	}
}

// relation also returns a label, because the host's errors know only the ids.
func (o Options) relation(f *fields) (*cortexv1.Edge, string) {
	from, to := f.required("from", ""), f.required("to", "")
	edge := &cortexv1.Edge{From: o.entityID(from), To: o.entityID(to), Relation: strings.TrimSpace(f.required("relationType", ""))}
	return edge, fmt.Sprintf("from %.60q to %.60q", from, to)
}

func (o Options) entityID(name string) string {
	return o.deriveID("entity", o.Namespace, o.Collection, name)
}

// contentOf lists what makes a node without an id the same node in a second
// run. It must never change, or files imported before would be stored twice.
func contentOf(n *cortexv1.Node) []string {
	var importance, created string
	if n.Importance != nil {
		importance = strconv.FormatFloat(n.GetImportance(), 'g', -1, 64)
	}
	if t := n.GetCreatedAt(); t != nil {
		created = fmt.Sprintf("%d.%09d", t.GetSeconds(), t.GetNanos())
	}
	parts := []string{
		"node", n.GetKind(), n.GetTitle(), n.GetBody(), importance, n.GetNamespace(), n.GetCollection(), n.GetOwner(),
		created, strconv.Itoa(len(n.GetTags())),
	}
	parts = append(parts, slices.Sorted(slices.Values(n.GetTags()))...)
	for _, key := range slices.Sorted(maps.Keys(n.GetMetadata())) {
		parts = append(parts, key, n.GetMetadata()[key])
	}
	return parts
}

// deriveID returns a version 8 UUID. Text that an editor merely composed anew
// (é as one character or two) gives the same one.
func (o Options) deriveID(parts ...string) string {
	var data []byte
	for _, part := range parts {
		part = norm.NFC.String(part)
		data = append(binary.AppendUvarint(data, uint64(len(part))), part...)
	}
	return uuid.NewHash(hmac.New(sha256.New, o.IDKey), uuid.Nil, data, 8).String()
}

package graph

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// The limits of a node, in bytes or entries.
const (
	maxName          = 256
	maxTitle         = 4 << 10
	maxBody          = 1 << 20
	maxTags          = 128
	maxMetadataKeys  = 256
	maxMetadataBytes = 64 << 10
)

// normalize lower-cases a node's kind, drops repeated tags, and checks it.
func normalize(n *storage.Node) error {
	n.Kind = strings.ToLower(strings.TrimSpace(n.Kind))
	switch {
	case n.Kind == "":
		return fault.Invalid("kind", "is missing; give a word such as \"fact\"")
	case strings.TrimSpace(n.Title) == "":
		return fault.Invalid("title", "is missing; give the node a short title")
	case len(n.Title) > maxTitle:
		return fault.Invalid("title", "has %d bytes, over the limit of %d; move the rest to the body", len(n.Title), maxTitle)
	case len(n.Body) > maxBody:
		return fault.Invalid("body", "has %d bytes, over the limit of 1 MiB; split it over several nodes", len(n.Body))
	case len(n.Tags) > maxTags:
		return fault.Invalid("tags", "has %d entries, over the limit of %d; use fewer", len(n.Tags), maxTags)
	case slices.Contains(n.Tags, ""):
		return fault.Invalid("tags", "has an empty tag; leave it out")
	case n.Collection == "system" || n.Collection == "audit_log" || n.Collection == "*":
		// A right on such a node would be a right on what the name stands for.
		return fault.Invalid("collection", "%q means something else to policies; choose another name", n.Collection)
	}
	for _, field := range [...][2]string{
		{"kind", n.Kind}, {"namespace", n.Namespace}, {"collection", n.Collection}, {"owner", n.Owner}, {"state", n.State},
	} {
		if err := checkName(field[0], field[1]); err != nil {
			return err
		}
	}
	for _, tag := range n.Tags {
		if err := checkName("tags", tag); err != nil {
			return err
		}
	}
	n.Tags = unite(nil, n.Tags)
	if err := checkShare("importance", n.Importance); err != nil {
		return err
	}
	return checkMetadata(n.Metadata)
}

func checkMetadata(metadata map[string]string) error {
	size := 0
	for key, value := range metadata {
		if key == "" {
			return fault.Invalid("metadata", "has an empty key; name it")
		}
		if err := checkName("metadata", key); err != nil {
			return err
		}
		size += len(key) + len(value)
	}
	if len(metadata) > maxMetadataKeys || size > maxMetadataBytes {
		return fault.Invalid("metadata", "has %d keys in %d bytes, over the limit of %d keys or 64 KiB; move some to the body",
			len(metadata), size, maxMetadataKeys)
	}
	return nil
}

func checkName(field, name string) error {
	if len(name) > maxName {
		return fault.Invalid(field, "has %d bytes, over the limit of %d; shorten it", len(name), maxName)
	}
	if strings.ContainsFunc(name, unicode.IsControl) {
		return fault.Invalid(field, "%q holds a control character; remove it", name)
	}
	return nil
}

func checkShare(field string, value float64) error {
	if value >= 0 && value <= 1 { // false for NaN too
		return nil
	}
	return fault.Invalid(field, "is %v; give a number from 0 to 1", value)
}

// newID parses the id that a caller chose for a new node or edge, or makes one.
func newID(text string) (uuid.UUID, error) {
	if text == "" {
		return uuid.NewV7()
	}
	id, err := uuid.Parse(text)
	if err != nil || id == uuid.Nil {
		return id, fault.Invalid("id", "%.64q is not a UUID; give one, or leave it out to have one made", text)
	}
	return id, nil
}

// unite returns a new list of the tags of both, each once, in order.
func unite(a, b []string) []string {
	var all []string
	for _, tag := range slices.Concat(a, b) {
		if !slices.Contains(all, tag) {
			all = append(all, tag)
		}
	}
	return all
}

// sameContent compares all that a caller can set.
func sameContent(a, b *storage.Node) bool {
	return sameResource(&a.Header, &b.Header) && a.Importance == b.Importance &&
		a.Title == b.Title && a.Body == b.Body && maps.Equal(a.Metadata, b.Metadata)
}

// sameResource compares what a caller can set and an access policy can see.
func sameResource(a, b *storage.Header) bool {
	return a.Kind == b.Kind && a.Namespace == b.Namespace && a.Collection == b.Collection &&
		a.Owner == b.Owner && slices.Equal(a.Tags, b.Tags)
}

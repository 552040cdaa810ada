package storage

import (
	"maps"
	"slices"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

const (
	headerKind = iota + 1
	headerTag
	headerImportance
	headerNamespace
	headerCollection
	headerOwner
	headerState
	headerVersion
	headerCreatedAt
	headerUpdatedAt
	headerLastAccessedAt
	headerDeletedAt
	headerAccessCount
)

func encodeHeader(h *Header) []byte {
	b := appendText(make([]byte, 0, 160), headerKind, h.Kind)
	for _, tag := range h.Tags {
		b = appendItem(b, headerTag, tag)
	}
	b = appendFloat(b, headerImportance, h.Importance)
	b = appendText(b, headerNamespace, h.Namespace)
	b = appendText(b, headerCollection, h.Collection)
	b = appendText(b, headerOwner, h.Owner)
	b = appendText(b, headerState, h.State)
	b = appendUint(b, headerVersion, h.Version)
	b = appendTime(b, headerCreatedAt, h.CreatedAt)
	b = appendTime(b, headerUpdatedAt, h.UpdatedAt)
	b = appendTime(b, headerLastAccessedAt, h.LastAccessedAt)
	b = appendTime(b, headerDeletedAt, h.DeletedAt)
	return appendUint(b, headerAccessCount, h.AccessCount)
}

func decodeHeader(key, plain []byte) (h Header, err error) {
	copy(h.ID[:], key)
	d := decoder{rest: plain, whole: string(plain)}
	for d.next() {
		switch d.field {
		case headerKind:
			h.Kind = d.text()
		case headerTag:
			h.Tags = append(h.Tags, d.text())
		case headerImportance:
			h.Importance = d.float()
		case headerNamespace:
			h.Namespace = d.text()
		case headerCollection:
			h.Collection = d.text()
		case headerOwner:
			h.Owner = d.text()
		case headerState:
			h.State = d.text()
		case headerVersion:
			h.Version = d.number
		case headerCreatedAt:
			h.CreatedAt = d.time()
		case headerUpdatedAt:
			h.UpdatedAt = d.time()
		case headerLastAccessedAt:
			h.LastAccessedAt = d.time()
		case headerDeletedAt:
			h.DeletedAt = d.time()
		case headerAccessCount:
			h.AccessCount = d.number
		}
	}
	return h, d.end(backend.Headers, key)
}

const (
	bodyTitle = iota + 1
	bodyText
	// Each bodyMetaValue follows its bodyMetaKey.
	bodyMetaKey
	bodyMetaValue
)

func encodeBody(n *Node) []byte {
	b := appendText(make([]byte, 0, len(n.Title)+len(n.Body)+16+32*len(n.Metadata)), bodyTitle, n.Title)
	b = appendText(b, bodyText, n.Body)
	if len(n.Metadata) == 0 {
		return b
	}
	for _, key := range slices.Sorted(maps.Keys(n.Metadata)) {
		b = appendItem(appendItem(b, bodyMetaKey, key), bodyMetaValue, n.Metadata[key])
	}
	return b
}

func decodeBody(h *Header, plain []byte) (Node, error) {
	n := Node{Header: *h}
	if plain == nil {
		return n, damaged(rowName(backend.Bodies, h.ID[:]), errMissing)
	}
	var key string
	d := decoder{rest: plain, whole: string(plain)}
	for d.next() {
		switch d.field {
		case bodyTitle:
			n.Title = d.text()
		case bodyText:
			n.Body = d.text()
		case bodyMetaKey:
			key = d.text()
		case bodyMetaValue:
			if n.Metadata == nil {
				n.Metadata = map[string]string{}
			}
			n.Metadata[key] = d.text()
		}
	}
	return n, d.end(backend.Bodies, h.ID[:])
}

package archive

import "time"

// Manifest is the first entry, as JSON.
type Manifest struct {
	// StoreFormat is the format of the rows' keys and values.
	StoreFormat int       `json:"store_format"`
	TakenAt     time.Time `json:"taken_at"`
	// Encrypted says that the store was, whatever the file is.
	Encrypted     bool `json:"encrypted"`
	AuditExcluded bool `json:"audit_excluded"`
	// Secrets are the keys that a store keeps for life, such as the log's.
	Secrets []byte `json:"secrets"`
}

// Sink takes the content of a store, unsealed: the manifest, each table's rows
// in key order, then each stream's records in order. The slices that it is
// given are valid only during the call.
type Sink interface {
	Begin(m Manifest) error
	Row(table uint8, key, value []byte) error
	Record(stream string, seq uint64, hash, data []byte) error
}

// The kinds of entry, and their fields.
const (
	kindManifest = 'M' // JSON
	kindRow      = 'R' // table (1 byte), key, value
	kindRecord   = 'L' // stream, seq (8 bytes, big-endian), hash, data
	kindEnd      = 'E'
)

const (
	// maxField is far above the largest value, a plugin module. With window it
	// bounds what a crafted file can make a reader allocate.
	maxField = 1 << 30
	window   = 4 << 20
)

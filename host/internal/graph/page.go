package graph

import (
	"encoding/base64"
	"encoding/binary"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

const (
	defaultPageSize = 100
	maxPageSize     = 1000
	// pageBytes closes a page early enough that one more node of the largest
	// size still leaves it under the 4 MiB that gRPC clients take by default.
	pageBytes = 2 << 20
)

// The first byte of a page token says what it pages through.
const (
	nodePages = 'n'
	edgePages = 'e'
)

func pageSize(asked uint32) int {
	if asked == 0 {
		return defaultPageSize
	}
	return int(min(asked, maxPageSize))
}

// pageToken holds the place of the last item that the caller was given. That
// place never moves, so concurrent writes cause no gap and no repeat, and it
// tells nothing of what the gate withheld.
func pageToken(kind byte, last storage.Cursor) string {
	b := append([]byte{kind}, last.ID[:]...)
	if kind == nodePages {
		b = binary.BigEndian.AppendUint64(b, uint64(last.CreatedAt.UnixMicro()))
	}
	return base64.RawURLEncoding.EncodeToString(b)
}

func parsePageToken(kind byte, token string) (storage.Cursor, error) {
	if token == "" {
		return storage.Cursor{}, nil
	}
	b, err := base64.RawURLEncoding.DecodeString(token)
	if err == nil && len(b) >= 17 && b[0] == kind {
		cursor := storage.Cursor{ID: uuid.UUID(b[1:17])}
		if len(b) == 25 {
			cursor.CreatedAt = time.UnixMicro(int64(binary.BigEndian.Uint64(b[17:]))).UTC()
		}
		if pageToken(kind, cursor) == token {
			return cursor, nil
		}
	}
	return storage.Cursor{}, fault.Invalid("page_token", "did not come from this list; pass next_page_token as it was given, or none to start again")
}

package audit

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"
)

// stamp gives the record its time and id, unless it has them. The id is a
// UUIDv7 of that time, so a prefix of it says where in the log to look.
func (r *Record) stamp(now func() time.Time) {
	if r.ID != uuid.Nil {
		return
	}
	r.Time = now().UTC().Truncate(time.Microsecond)
	fraction := uint64(r.Time.Nanosecond()%1e6) << 12 / 1e6
	binary.BigEndian.PutUint64(r.ID[:], uint64(r.Time.UnixMilli())<<16|0x7000|fraction)
	// The runtime's generator is ChaCha8, seeded by the system, and takes no lock.
	binary.BigEndian.PutUint64(r.ID[8:], rand.Uint64()>>2|1<<63) //nolint:gosec // an id is no secret
}

// appendID is uuid.UUID.String without the allocation.
func appendID(dst []byte, id uuid.UUID) []byte {
	dst = hex.AppendEncode(dst, id[:4])
	for _, part := range [...][2]int{{4, 6}, {6, 8}, {8, 10}, {10, 16}} {
		dst = hex.AppendEncode(append(dst, '-'), id[part[0]:part[1]])
	}
	return dst
}

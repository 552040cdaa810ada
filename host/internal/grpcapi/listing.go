package grpcapi

import (
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/cortex-host/cortex/internal/fault"
)

const (
	listingDefault = 100
	listingMost    = 1000
	listingBytes   = 3 << 20 // clients take 4 MiB unless told otherwise
	listingMark    = "after:"
)

type listingRequest interface {
	GetPageSize() int32
	GetPageToken() string
}

// listing pages through a list that is small enough to load whole. The token
// is the last key sent, so changes between pages cause no gap or repeat.
func listing[T any, M proto.Message](req listingRequest, items []T, key func(T) string, convert func(T) M) (page []M, next string, err error) {
	size := int(min(req.GetPageSize(), listingMost))
	if size < 0 {
		return nil, "", fault.Invalid("page_size", "must not be negative")
	} else if size == 0 {
		size = listingDefault
	}
	text, err := base64.RawURLEncoding.DecodeString(req.GetPageToken())
	after, marked := strings.CutPrefix(string(text), listingMark)
	if err != nil || len(text) > 0 && !marked {
		return nil, "", fault.Invalid("page_token", "is not one that this list gave out: start again without it")
	}

	type keyed struct {
		key  string
		item *T
	}
	var rest []keyed
	for i := range items {
		if k := key(items[i]); k > after {
			rest = append(rest, keyed{k, &items[i]})
		}
	}
	slices.SortFunc(rest, func(a, b keyed) int { return strings.Compare(a.key, b.key) })

	bytes := 0
	for i, k := range rest {
		if i == size || bytes > listingBytes {
			return page, base64.RawURLEncoding.EncodeToString([]byte(listingMark + rest[i-1].key)), nil
		}
		page = append(page, convert(*k.item))
		bytes += proto.Size(page[i])
	}
	return page, "", nil
}

// timeOrNil leaves the zero time unset.
func timeOrNil(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

// lifeOf reads an expires_in. Only an unset one is 0, which has no end: a
// computed life that comes out as nothing must not turn into for ever.
func lifeOf(d *durationpb.Duration) (time.Duration, error) {
	if d == nil {
		return 0, nil
	}
	if !d.IsValid() || d.AsDuration() <= 0 {
		return 0, fault.Invalid("expires_in", "must be longer than 0; leave it out for no expiry")
	}
	return d.AsDuration(), nil
}

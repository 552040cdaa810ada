package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/internal/rawjson"
	"github.com/cortex-host/cortex/storage"
)

// Change is a field of a node that differs. Each side is JSON, or nil where the
// field did not exist.
type Change struct {
	Field         string
	Before, After []byte
}

// addValues gives a change record its diff, if the caller may read the node.
func (s *Service) addValues(ctx context.Context, shown *Shown) error {
	rec := shown.Record
	node, err := uuid.Parse(rec.Target)
	if err != nil || rec.BeforeHash == "" && rec.AfterHash == "" {
		return nil
	}
	var attachment []byte
	var now storage.Header
	err = s.log.store.View(ctx, func(r *storage.Reader) (err error) {
		if now, err = r.Header(node); err == nil {
			attachment, err = r.Attachment(node, rec.ID)
		}
		return err
	})
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	before, after, _ := bytes.Cut(attachment, valueSeparator)
	if shown.Values = ValuesWithheld; !caller.From(ctx).Privileged() {
		if err != nil {
			return nil // An agent does not learn whether the node still exists.
		}
		if may, err := s.mayReadAll(ctx, now, before, after); !may || err != nil {
			return err
		}
	}
	if shown.Values = ValuesAbsent; attachment == nil {
		return nil
	}
	if s.log.keyedHash(before) != rec.BeforeHash || s.log.keyedHash(after) != rec.AfterHash {
		return fault.New(fault.DataLoss, "the values attached to audit record %s were changed: they do not match its hashes", rec.ID)
	}
	shown.Values, shown.Changes = ValuesShown, diff(before, after)
	return nil
}

// mayReadAll asks about the node as it is and as it was: moving a node into
// view must not show what it held while it was hidden.
func (s *Service) mayReadAll(ctx context.Context, now storage.Header, values ...[]byte) (bool, error) {
	pass := s.enter(ctx)
	defer pass.Close()
	headers := []storage.Header{now}
	for _, value := range values {
		if len(value) == 0 {
			continue
		}
		// The names of the fields that a policy sees differ only in case.
		var then storage.Header
		if err := json.Unmarshal(value, &then); err != nil {
			return false, fault.New(fault.DataLoss, "the values attached to an audit record of node %s are damaged", now.ID)
		}
		headers = append(headers, then)
	}
	for i := range headers {
		if may, err := pass.CanRead(ctx, &headers[i]); !may || err != nil {
			return false, err
		}
	}
	return true, nil
}

func diff(before, after []byte) []Change {
	var changes []Change
	places := map[string]int{}
	change := func(field string) *Change {
		if _, ok := places[field]; !ok {
			places[field], changes = len(changes), append(changes, Change{Field: field})
		}
		return &changes[places[field]]
	}
	eachField(after, func(field string, value []byte) { change(field).After = value })
	eachField(before, func(field string, value []byte) { change(field).Before = value })
	return slices.DeleteFunc(changes, func(c Change) bool {
		unset := len(before) == 0
		return c.Field == "id" || bytes.Equal(c.Before, c.After) || unset && (string(c.After) == `""` || string(c.After) == "[]")
	})
}

func eachField(node []byte, fn func(field string, value []byte)) {
	for key, value := range rawjson.Fields(node) {
		if string(key) != "metadata" {
			fn(string(key), value)
			continue
		}
		for key, value := range rawjson.Fields(value) {
			fn("metadata."+rawjson.Unescape(key), value)
		}
	}
}

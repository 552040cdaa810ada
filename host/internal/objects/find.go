package objects

import (
	"context"
	"strings"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/internal/fault"
	"github.com/cortex-host/cortex/storage"
)

// NewID returns a UUIDv7, so that ids sort by age.
func NewID() string { return uuid.Must(uuid.NewV7()).String() }

// Select returns, in no order, the values of some tables that keep accepts.
func Select[T any](ctx context.Context, store *storage.Store, keep func(*T) bool, tables ...Table[T]) ([]*T, error) {
	var list []*T
	err := store.View(ctx, func(r *storage.Reader) error {
		for _, t := range tables {
			err := t.Each(r, func(_ string, value *T) {
				if keep(value) {
					list = append(list, value)
				}
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	return list, err
}

// Resolve returns the one key of some tables that starts or ends with short.
// The noun names the thing, and its command, in errors.
func Resolve[T any](ctx context.Context, store *storage.Store, noun, short string, tables ...Table[T]) (string, error) {
	short = strings.ToLower(strings.TrimSpace(short))
	if short == "" {
		return "", fault.Invalid("id", "is required")
	}
	var found []string
	err := store.View(ctx, func(r *storage.Reader) error {
		for _, t := range tables {
			err := r.Each(t.Name, func(key string, _ []byte) error {
				if strings.HasPrefix(key, short) || strings.HasSuffix(key, short) {
					found = append(found, key)
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return "", err
	case len(found) == 0:
		// short is not repeated: it may be a secret given in place of an id.
		return "", fault.New(fault.NotFound, "no %s has that id: see `cortex %s list --all`", noun, noun)
	case len(found) > 1:
		return "", fault.Invalid("id", "%q fits %d %ss: give more of its last characters", short, len(found), noun)
	}
	return found[0], nil
}

package postgres

import (
	"testing"

	"github.com/cortex-host/cortex/internal/pgtest"
	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/backend/conformance"
)

func TestConformance(t *testing.T) {
	conformance.Run(t, func(t *testing.T) conformance.Opener {
		address := pgtest.URL(t)
		return func() (backend.Backend, error) { return Open(t.Context(), address, Options{}) }
	})
}

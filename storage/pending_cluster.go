package storage

import (
	"context"
	"errors"

	"github.com/cortex-host/cortex/storage/internal/backend"
)

type cluster struct{}

func (*cluster) ready() error { return nil }
func (*cluster) close()       {}

func openShared(context.Context, Options) (backend.Backend, error) {
	return nil, errors.New("PostgreSQL is not wired yet")
}

func (*Store) startCluster(context.Context) error { return nil }

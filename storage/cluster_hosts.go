package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
	"github.com/cortex-host/cortex/storage/internal/postgres"
)

// HostInfo is what a host says of itself.
type HostInfo struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Release string `json:"release"`
	// Policies has the version that it runs in each slot.
	Policies map[string]string `json:"policies"`
}

// Host is one of the hosts that serve a store.
type Host struct {
	HostInfo
	// ID is new at each start.
	ID        string    `json:"-"`
	StartedAt time.Time `json:"started_at"`
	SeenAt    time.Time `json:"-"`
	// Jobs are those that it leads.
	Jobs []string `json:"jobs"`
	Self bool     `json:"-"`
}

// membership is this process's part among the hosts.
type membership struct {
	// db is nil on bbolt, where a host is alone.
	db      *postgres.Backend
	id      uuid.UUID
	started time.Time

	mu       sync.Mutex
	describe func() HostInfo
	// leads has, for each job, a context that ends when the lead is lost.
	leads map[string]context.Context
	// turns has, for each job, room for one token.
	turns map[string]chan struct{}
	// said was last sealed, under saidWith, as saidSealed.
	said, saidSealed []byte
	saidWith         *keyring.Ring
}

func newMembership(b backend.Backend, now time.Time) *membership {
	m := &membership{id: uuid.New(), started: now, describe: func() HostInfo { return HostInfo{} }}
	m.leads, m.turns = map[string]context.Context{}, map[string]chan struct{}{}
	if db, shared := b.(*postgres.Backend); shared {
		m.db, m.id = db, db.ID()
	}
	return m
}

// HostID returns this process's ID in Hosts.
func (s *Store) HostID() string { return s.member.id.String() }

// Announce sets what Hosts says of this process. On PostgreSQL it calls describe
// several times a second, from any goroutine, until the store closes.
func (s *Store) Announce(describe func() HostInfo) {
	s.member.mu.Lock()
	s.member.describe = describe
	s.member.mu.Unlock()
	if s.cluster != nil {
		_ = s.heartbeat(context.Background()) // the cluster goes on trying
	}
}

// Hosts lists the processes that have the store open for writing, oldest first.
func (s *Store) Hosts(ctx context.Context) ([]Host, error) {
	hosts, db := []Host{s.self()}, s.member.db
	hosts[0].SeenAt = s.now().UTC()
	if db == nil {
		return hosts, nil
	}
	rows, err := db.Hosts(ctx)
	if err != nil {
		return nil, err
	}
	err = s.View(ctx, func(r *Reader) error {
		for _, row := range rows {
			if row.ID == db.ID() {
				continue
			}
			h := Host{ID: row.ID.String(), SeenAt: row.SeenAt.UTC()}
			// A host that is a moment behind a key rotation is listed by id alone.
			if info, err := r.open(hostPlace(row.ID), row.Info); err == nil {
				_ = json.Unmarshal(info, &h)
			}
			hosts = append(hosts, h)
		}
		return nil
	})
	slices.SortFunc(hosts, func(a, b Host) int { return cmp.Or(a.StartedAt.Compare(b.StartedAt), cmp.Compare(a.ID, b.ID)) })
	return hosts, err
}

func (s *Store) self() Host {
	m := s.member
	h := Host{ID: s.HostID(), StartedAt: m.started.UTC(), Self: true}
	m.mu.Lock()
	describe := m.describe
	for job, held := range m.leads {
		if held.Err() == nil {
			h.Jobs = append(h.Jobs, job)
		}
	}
	m.mu.Unlock()
	slices.Sort(h.Jobs)
	h.HostInfo = describe()
	return h
}

func (s *Store) heartbeat(ctx context.Context) error {
	info, err := json.Marshal(s.self())
	if err != nil {
		return err
	}
	return s.member.db.Heartbeat(ctx, s.sealHostInfo(info))
}

// sealHostInfo seals only what is new, because these seals are not counted
// towards the key's limit.
func (s *Store) sealHostInfo(info []byte) []byte {
	ring, m := s.ring.Load(), s.member
	if ring == nil {
		return info
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if ring != m.saidWith || !bytes.Equal(info, m.said) {
		m.said, m.saidWith, m.saidSealed = info, ring, ring.Seal(hostPlace(m.id), info)
	}
	return m.saidSealed
}

func hostPlace(id uuid.UUID) []byte {
	const hostPlaces = 128
	return append([]byte{hostPlaces}, id[:]...)
}

package storage

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"testing"

	"github.com/cortex-host/cortex/storage/internal/backend"
	"github.com/cortex-host/cortex/storage/internal/keyring"
)

func TestEncryptAndRekeyKeepEverything(t *testing.T) {
	eachBackend(t, func(t *testing.T, fresh func(*testing.T) Options) {
		plain := fresh(t)
		s := opened(t, plain)
		fillEveryTable(t, s, 20)
		want, hash := everything(t, s), s.KeyedHash(nil)
		noError(t, s.Close())
		expectWhole := func(opts Options) {
			s := opened(t, opts)
			if !slices.Equal(everything(t, s), want) || s.KeyedHash(nil) != hash || len(mustView(t, s, allNodes)) != 20 {
				t.Error("the store has changed")
			}
			noError(t, s.Close())
		}

		first, second := withNewKey(t, plain), withNewKey(t, plain)
		_, err := Encrypt(t.Context(), first, CopyOptions{})
		noError(t, err)
		expectWhole(first)
		refused(t, plain, "encryption is off")

		if _, err := Rekey(t.Context(), second, withNewKey(t, plain).Key, CopyOptions{}); !errors.Is(err, errWrongKey) {
			t.Errorf("Rekey without the old key = %v", err)
		}
		_, err = Rekey(t.Context(), first, second.Key, CopyOptions{})
		noError(t, err)
		expectWhole(second)
		refused(t, first, "wrong key")
	})
}

func TestAfterRekeyTheOldKeyOpensNothingInTheFile(t *testing.T) {
	old := withNewKey(t, Options{Dir: t.TempDir()})
	s := opened(t, old)
	fillEveryTable(t, s, 20)
	// Each rotation leaves a keyring under the old root key in a freed page.
	for key := range uint32(3) {
		rotate(t, s)
		awaitKeys(t, s, key+2)
	}
	oldRing := s.ring.Load()
	noError(t, s.Close())
	keyrings := func() (n int) {
		const start = `{"kdf":`
		for _, rest := range bytes.Split(storeBytes(t, old), []byte(start))[1:] {
			var stored json.RawMessage
			_ = json.NewDecoder(bytes.NewReader(append([]byte(start), rest...))).Decode(&stored)
			if _, err := keyring.Unwrap(old.Key.root, stored); err == nil {
				n++
			}
		}
		return n
	}
	if n := keyrings(); n < 2 {
		t.Fatalf("the search finds only %d keyrings before the rekey", n)
	}

	rekeyed := withNewKey(t, old)
	_, err := Rekey(t.Context(), old, rekeyed.Key, CopyOptions{})
	noError(t, err)
	if n := keyrings(); n != 0 {
		t.Errorf("the old root key opens %d keyrings in the file", n)
	}
	// Nor do the data keys of a keyring that was copied before.
	noError(t, opened(t, rekeyed).View(t.Context(), func(r *Reader) error {
		id := sampleNode(0).ID
		if _, err := oldRing.Open(r.rowPlace(backend.Bodies, id[:]), storedRow(t, r.b, backend.Bodies, id[:])); err == nil {
			t.Error("an old data key opens a node")
		}
		return nil
	}))
}

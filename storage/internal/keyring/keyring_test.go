package keyring

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func newRing(t *testing.T, root Root) (*Ring, []byte) {
	t.Helper()
	r, err := New(root, []byte("secrets"), time.Time{})
	if err != nil {
		t.Fatal(err)
	}
	return r, wrap(t, r)
}

func wrap(t *testing.T, r *Ring) []byte {
	t.Helper()
	stored, err := r.Wrap()
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func TestASealedValueOpensOnlyWholeAndInItsPlace(t *testing.T) {
	r, _ := newRing(t, KeyRoot(random(KeySize)))
	place, plain := []byte("here"), []byte("plain text")
	sealed := r.Seal(place, plain)
	if got, err := r.Open(place, sealed); err != nil || !bytes.Equal(got, plain) {
		t.Fatalf("Open = %q, %v", got, err)
	}
	if bytes.Contains(sealed, plain) || bytes.Equal(sealed, r.Seal(place, plain)) {
		t.Error("sealing shows the text, or that two texts are equal")
	}
	if _, err := r.Open([]byte("there"), sealed); !errors.Is(err, ErrForged) {
		t.Errorf("in another place: %v", err)
	}
	for i := range sealed {
		altered := bytes.Clone(sealed)
		altered[i] ^= 0x81
		for _, bad := range [][]byte{altered, sealed[:i]} {
			if _, err := r.Open(place, bad); err == nil {
				t.Errorf("%x opens", bad)
			}
		}
	}
}

func TestRetiredKeysAreNoLongerStored(t *testing.T) {
	root := KeyRoot(random(KeySize))
	first, _ := newRing(t, root)
	old := first.Seal(nil, []byte("old"))
	second, _ := first.Rotate(time.Time{})
	retired, _ := second.Retire()
	if !second.Stale(old) || second.Stale(second.Seal(nil, nil)) {
		t.Error("Stale does not tell the keys apart")
	}
	for ring, want := range map[*Ring]error{second: nil, retired: ErrUnknownKey} {
		restarted, err := Unwrap(root, wrap(t, ring))
		if err != nil || string(restarted.Secrets()) != "secrets" || restarted.Current() != 2 {
			t.Fatalf("Unwrap = %+v, %v", restarted, err)
		}
		if _, err := restarted.Open(nil, old); !errors.Is(err, want) {
			t.Errorf("with %d keys, Open = %v, want %v", ring.Len(), err, want)
		}
	}
	if _, err := retired.Open(nil, old); err != nil {
		t.Errorf("an older snapshot can no longer be read: %v", err)
	}
}

func TestOnlyItsRootUnwrapsARing(t *testing.T) {
	key, passphrase := KeyRoot(random(KeySize)), PassphraseRoot("correct horse")
	_, byKey := newRing(t, key)
	_, byPassphrase := newRing(t, passphrase)
	greedy := bytes.Replace(byPassphrase, []byte(`"memory_kib":65536`), []byte(`"memory_kib":4000000000`), 1)
	for i, c := range []struct {
		root   Root
		stored []byte
		want   error
	}{
		{key, byKey, nil},
		{passphrase, byPassphrase, nil},
		{KeyRoot(random(KeySize)), byKey, ErrWrongRoot},
		{PassphraseRoot("battery staple"), byPassphrase, ErrWrongRoot},
		{passphrase, byKey, ErrNeedsKey},
		{key, byPassphrase, ErrNeedsPassphrase},
		{passphrase, greedy, ErrMalformed},
		{key, byKey[:20], ErrMalformed},
	} {
		if _, err := Unwrap(c.root, c.stored); !errors.Is(err, c.want) {
			t.Errorf("case %d: got %v, want %v", i, err, c.want)
		}
	}
	if a, b := passphrase.NewKDF(), passphrase.NewKDF(); a.Name != "argon2id" || bytes.Equal(a.Salt, b.Salt) {
		t.Errorf("passphrases get %+v and %+v", a, b)
	}
	if printed := fmt.Sprintf("%v %+v %#v", passphrase, passphrase, passphrase); strings.Contains(printed, "horse") {
		t.Errorf("a Root prints as %s", printed)
	}
}

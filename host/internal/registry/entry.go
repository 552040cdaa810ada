package registry

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"sync"
	"time"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/stock"
)

// What an Entry can tell of.
const (
	actionLoaded     = "loaded"
	actionRolledBack = "rolled_back"
	actionShadowed   = "shadowed"
	actionPromoted   = "promoted"
	actionUpgraded   = "upgraded"
)

// Version is a module, a policy in it and a config. Its JSON is a stored format.
type Version struct {
	Slot abi.Slot `json:"slot"`
	// Hash and ConfigHash are SHA-256 in hex. ConfigHash is empty for no config.
	Hash       string `json:"hash"`
	Policy     string `json:"policy"`
	ConfigHash string `json:"config_hash,omitempty"`
	// Stock versions run the module of whichever binary reads them, so that an
	// upgrade brings its fixes and the store need not be trusted for their code.
	Stock bool `json:"stock,omitempty"`

	// The rest tells where it came from, and is no part of its ID.
	Source       string `json:"source"`
	ConfigSource string `json:"config_source,omitempty"`
	Signature    []byte `json:"signature,omitempty"`
	Signer       string `json:"signer,omitempty"`
}

// ID names the version in records and commands.
func (v Version) ID() string {
	return hash(fmt.Appendf(nil, "%s %s %q %s", v.Slot, v.Hash, v.Policy, v.ConfigHash))[:16]
}

// local returns v as this binary runs it.
func (v Version) local() Version {
	if v.Stock {
		v.Hash = stockHash()
	}
	return v
}

var stockHash = sync.OnceValue(func() string { return hash(stock.Module()) })

func hash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// Entry is a step in a slot's history. Its JSON is a stored format.
type Entry struct {
	Version
	Seq    uint64    `json:"seq"`
	Action string    `json:"action"`
	By     string    `json:"by"`
	Time   time.Time `json:"time"`
	Reason string    `json:"reason,omitempty"`
	// Back is the Seq that a rollback returns to; 0 if there is none.
	Back uint64 `json:"back,omitempty"`
	// Files is the mark of the watched files that it came from, if it did.
	Files string `json:"files,omitempty"`
}

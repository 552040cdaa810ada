// Package stock offers the module built from plugins/stock. The module is
// committed, like generated code, so that `go install` needs no second build. It
// imports abi and the decompressor only: the host has no native copy of a policy.
package stock

import (
	_ "embed" // for the module
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/cortex-host/cortex/abi"
)

//go:generate go test -run TestModuleIsCurrent -count=1 . -update

//go:embed stock.wasm.zst
var compressed []byte

// Module returns the stock module. All callers share the bytes.
func Module() []byte { return module() }

var module = sync.OnceValue(func() []byte {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
	if err != nil {
		panic(err)
	}
	defer decoder.Close()
	wasm, err := decoder.DecodeAll(compressed, nil)
	if err != nil {
		panic("the embedded stock module is damaged: " + err.Error())
	}
	return wasm
})

// Policies names the stock policies for a slot, its default first, without the
// cost of compiling the module to ask it.
func Policies(slot abi.Slot) []string {
	switch slot {
	case abi.SlotNamespace:
		return []string{"namespaces"}
	case abi.SlotRBAC:
		return []string{"matrix", "roles", "acl"}
	case abi.SlotEviction:
		return []string{"oldest_lowest_importance", "lru", "lfu", "decay", "fair_share"}
	default:
		return nil
	}
}

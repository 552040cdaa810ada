package sdk

import (
	"runtime"
	"unsafe"

	"github.com/cortex-host/cortex/abi"
)

//go:wasmexport cortex_abi_version
func cortexABIVersion() uint32 { return abi.Version }

//go:wasmexport cortex_describe
func cortexDescribe() uint64 { return answer(module.describe()) }

//go:wasmexport cortex_buffer
func cortexBuffer(size uint32) uint32 { return address(module.buffer(int(size))) }

//go:wasmexport cortex_configure
func cortexConfigure(length uint32) uint64 {
	refusal := module.configure(int(length))
	// Parsing leaves garbage, and may leave a collection half done. Finish it
	// now, so that the first requests do not pay for it.
	runtime.GC()
	return answer(refusal)
}

//go:wasmexport cortex_call
func cortexCall(length uint32) uint64 { return answer(module.call(int(length))) }

//go:wasmimport cortex log
func cortexLog(level uint32, text unsafe.Pointer, length uint32)

func writeLog(level Level, text string) {
	cortexLog(uint32(level), unsafe.Pointer(unsafe.StringData(text)), uint32(len(text)))
}

// address is safe to hand out because module keeps b alive, and neither Go's
// collector nor TinyGo's moves what is on the heap.
func address(b []byte) uint32 { return uint32(uintptr(unsafe.Pointer(unsafe.SliceData(b)))) }

func answer(b []byte) uint64 { return uint64(address(b))<<32 | uint64(len(b)) }

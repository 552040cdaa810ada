package sandbox

import (
	"encoding/binary"
	"strings"
	"time"

	"github.com/cortex-host/cortex/host/sandbox/internal/meter"
)

// This is WASI preview 1 for a world with nothing in it: no files, arguments
// or environment, a clock that counts fuel, and randomness with a fixed seed.
// Language runtimes need that much to start.

const wasiModule = "wasi_snapshot_preview1"

const (
	errnoSuccess = 0
	errnoBadFile = 8
	errnoInvalid = 28
)

const (
	stdout = 1
	stderr = 2

	clockRealtime = 0
	// fuelTime is how far one unit of fuel moves the monotonic clock. Go's
	// collector paces itself by that clock, and throttles itself, letting the heap
	// grow, if most time seems to pass inside it. So time must follow work.
	fuelTime = 4 * time.Nanosecond
)

// fileFunctions maps the calls that need a file to their parameters, i for an
// i32 and I for an i64. Linking os or time is enough to import some of them.
var fileFunctions = map[string]string{
	"fd_advise": "iIIi", "fd_allocate": "iII", "fd_close": "i", "fd_datasync": "i",
	"fd_fdstat_get": "ii", "fd_fdstat_set_flags": "ii", "fd_fdstat_set_rights": "iII",
	"fd_filestat_get": "ii", "fd_filestat_set_size": "iI", "fd_filestat_set_times": "iIIi",
	"fd_pread": "iiiIi", "fd_prestat_get": "ii", "fd_prestat_dir_name": "iii", "fd_pwrite": "iiiIi",
	"fd_read": "iiii", "fd_readdir": "iiiIi", "fd_renumber": "ii", "fd_seek": "iIii", "fd_sync": "i", "fd_tell": "ii",
	"path_create_directory": "iii", "path_filestat_get": "iiiii", "path_filestat_set_times": "iiiiIIi",
	"path_link": "iiiiiii", "path_open": "iiiiiIIii", "path_readlink": "iiiiii", "path_remove_directory": "iii",
	"path_rename": "iiiiii", "path_symlink": "iiiii", "path_unlink_file": "iii",
}

func wasiFunctions() map[string]hostFunction {
	all := map[string]hostFunction{
		"proc_exit": {meter.Signature{Params: i32}, func(_ *instance, stack []uint64) {
			stop(CodeExit, "the policy exited with status %d; a policy must return an answer", arg(stack, 0))
		}},
	}
	add := func(name, params string, call func(in *instance, stack []uint64) (errno uint64)) {
		signature := meter.Signature{Params: strings.NewReplacer("i", i32, "I", i64).Replace(params), Results: i32}
		all[name] = hostFunction{signature, func(in *instance, stack []uint64) { stack[0] = call(in, stack) }}
	}
	succeed := func(*instance, []uint64) uint64 { return errnoSuccess }
	for name, params := range fileFunctions {
		add(name, params, func(*instance, []uint64) uint64 { return errnoBadFile })
	}
	add("args_get", "ii", succeed)
	add("args_sizes_get", "ii", (*instance).emptySizes)
	add("environ_get", "ii", succeed)
	add("environ_sizes_get", "ii", (*instance).emptySizes)
	add("clock_res_get", "ii", (*instance).clockResolution)
	add("clock_time_get", "iIi", (*instance).clockTime)
	add("fd_write", "iiii", (*instance).write)
	add("poll_oneoff", "iiii", (*instance).poll)
	add("random_get", "ii", (*instance).fillRandom)
	add("sched_yield", "", succeed)
	return all
}

func (in *instance) emptySizes(stack []uint64) uint64 {
	clear(in.view(stack[0], 4))
	clear(in.view(stack[1], 4))
	return errnoSuccess
}

func (in *instance) clockResolution(stack []uint64) uint64 {
	binary.LittleEndian.PutUint64(in.view(stack[1], 8), uint64(fuelTime))
	return errnoSuccess
}

func (in *instance) clockTime(stack []uint64) uint64 {
	binary.LittleEndian.PutUint64(in.view(stack[2], 8), in.now(arg(stack, 0)))
	return errnoSuccess
}

// now returns a clock in nanoseconds. The calendar stands at 1970: the time
// that a policy may use is in its request.
func (in *instance) now(clock uint64) uint64 {
	if clock == clockRealtime {
		return 0
	}
	return uint64((in.burned+in.budget.spent)*int64(fuelTime) + in.skipped)
}

func (in *instance) fillRandom(stack []uint64) uint64 {
	var word [8]byte
	for out := in.view(stack[0], arg(stack, 1)); len(out) > 0; out = out[copy(out, word[:]):] {
		binary.LittleEndian.PutUint64(word[:], in.random.Uint64())
	}
	return errnoSuccess
}

func (in *instance) write(stack []uint64) uint64 {
	const vectorBytes = 8
	if fd := arg(stack, 0); fd != stdout && fd != stderr {
		return errnoBadFile
	}
	var total uint32
	for vectors := in.view(stack[1], arg(stack, 2)*vectorBytes); len(vectors) > 0; vectors = vectors[vectorBytes:] {
		address, length := binary.LittleEndian.Uint32(vectors), binary.LittleEndian.Uint32(vectors[4:])
		in.output.print(in.view(uint64(address), uint64(length)))
		total += length
	}
	binary.LittleEndian.PutUint32(in.view(stack[3], 4), total)
	return errnoSuccess
}

// poll never blocks. A sleep moves the guest's clock and returns at once, since
// Go's runtime naps briefly on its way into a panic. A wait that would outlast
// the deadline stops the guest.
func (in *instance) poll(stack []uint64) uint64 {
	const (
		subscriptionBytes, eventBytes = 48, 32
		tagClock, flagAbsolute        = 0, 1
	)
	subscriptions := in.view(stack[0], arg(stack, 2)*subscriptionBytes)
	if len(subscriptions) == 0 {
		return errnoInvalid
	}
	var first []byte
	var wait uint64
	for s := subscriptions; len(s) > 0; s = s[subscriptionBytes:] {
		if s[8] != tagClock {
			continue // There are no files, so none gets ready.
		}
		timeout := binary.LittleEndian.Uint64(s[24:])
		if s[40]&flagAbsolute != 0 {
			timeout -= min(timeout, in.now(uint64(binary.LittleEndian.Uint32(s[16:]))))
		}
		if first == nil || timeout < wait {
			first, wait = s, timeout
		}
	}
	if b := &in.budget; first == nil || wait > uint64(b.deadline-b.slept) {
		stop(CodeBlocked, "the policy tried to sleep or wait past its deadline; a policy answers from its request and config alone")
	}
	in.budget.slept += time.Duration(wait)
	in.skipped += int64(wait)

	var event [eventBytes]byte
	copy(event[:8], first) // The guest's own tag; the zeroes say that a clock fired without error.
	copy(in.view(stack[1], eventBytes), event[:])
	binary.LittleEndian.PutUint32(in.view(stack[3], 4), 1)
	return errnoSuccess
}

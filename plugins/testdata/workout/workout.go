// Package workout is a policy that makes a Go guest do what the stock ones do
// not: log, panic, grow its stack, collect garbage and keep large structs.
package workout

import (
	"encoding/json"
	"hash/fnv"
	"runtime"
	"slices"
	"strconv"

	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.RBAC("workout", func(struct{}) (sdk.Authorizer, error) { return policy{}, nil }) }

type policy struct{}

func (policy) Decide(r *sdk.Request) sdk.Decision {
	switch r.Action.Name {
	case "log":
		sdk.Logf(sdk.Warn, "%s was here", r.Subject.ID)
	case "panic":
		panic("no luck for " + r.Subject.ID)
	case "compute":
		return sdk.Allow(Compute(r.Subject.ID))
	case "unwind":
		return sdk.Allow(Unwind())
	}
	return sdk.Allow("done")
}

// Unwind is nil under TinyGo, whose flags leave out goroutines and recover.
var Unwind func() string

type record struct {
	Name    string
	Weights [13]int32
	Next    *record
}

// Compute gives the same text on any platform.
func Compute(seed string) string {
	h := fnv.New64a()
	byName := map[string]record{}
	for i := range 3000 {
		r := record{Name: seed + strconv.Itoa(i*7919%1009)}
		r.Weights[i%13] = int32(i)
		if before, ok := byName[r.Name]; ok {
			r.Next = &before
		}
		byName[r.Name] = r
		if i%1000 == 0 {
			runtime.GC()
		}
	}
	var names []string
	for name := range byName {
		names = append(names, name)
	}
	slices.Sort(names)
	for _, name := range names {
		text, _ := json.Marshal(byName[name])
		h.Write(text)
	}
	return strconv.FormatUint(h.Sum64(), 16)
}

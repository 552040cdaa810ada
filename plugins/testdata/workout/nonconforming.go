package workout

import (
	"strconv"

	"github.com/cortex-host/cortex/sdk"
)

// Each of these policies fails one check of the conformance suite.
func init() {
	calls := 0
	var hoard [][]byte
	for name, decide := range map[string]decideFunc{
		"brittle":  func(r *sdk.Request) sdk.Decision { return sdk.Allow(r.Subject.Roles[0]) },
		"stateful": func(*sdk.Request) sdk.Decision { calls++; return sdk.Allow(strconv.Itoa(calls)) },
		"leaky":    func(*sdk.Request) sdk.Decision { hoard = append(hoard, make([]byte, 8<<10)); return sdk.Allow("ok") },
	} {
		sdk.RBAC(name, func(struct{}) (sdk.Authorizer, error) { return decide, nil })
	}
	sdk.Eviction("positional", func(struct{}) (sdk.Scorer, error) { return positional{}, nil })
}

type decideFunc func(*sdk.Request) sdk.Decision

func (f decideFunc) Decide(r *sdk.Request) sdk.Decision { return f(r) }

type positional struct{}

func (positional) Score(_ *sdk.EvictionRequest, scores []sdk.Score) {
	for i := range scores {
		scores[i].Value = float64(i)
	}
}

package sdk

import "github.com/cortex-host/cortex/abi"

// handler answers one cortex_call, in bytes that last until the next.
type handler func(in []byte) []byte

// RBAC offers a policy for the rbac slot. Call it from init. Each instance
// calls build once, with the config as [ParseConfig] decodes it; an error from
// either refuses the load and is shown to the operator.
func RBAC[C any](name string, build func(C) (Authorizer, error)) {
	register(abi.SlotRBAC, name, build, serveRBAC)
}

// Namespace offers a policy for the namespace slot, as [RBAC] does.
func Namespace[C any](name string, build func(C) (Resolver, error)) {
	register(abi.SlotNamespace, name, build, serveNamespace)
}

// Eviction offers a policy for the eviction slot, as [RBAC] does.
func Eviction[C any](name string, build func(C) (Scorer, error)) {
	register(abi.SlotEviction, name, build, serveEviction)
}

func register[C, P any](slot abi.Slot, name string, build func(C) (P, error), serve func(P) handler) {
	module.add(abi.Policy{Slot: slot, Name: name}, func(data []byte) (handler, error) {
		var config C
		if err := ParseConfig(data, &config); err != nil {
			return nil, err
		}
		policy, err := build(config)
		if err != nil {
			return nil, err
		}
		return serve(policy), nil
	})
}

func serveRBAC(policy Authorizer) handler {
	s := &struct {
		policy  Authorizer
		decoder abi.Decoder
		request Request
		out     []byte
	}{policy: policy, out: make([]byte, 0, 1024)}
	return func(in []byte) []byte {
		out := s.out
		for len(in) > 0 {
			rest, ok, err := s.decoder.Request(in, &s.request)
			if !ok {
				must(err)
				break
			}
			decision := s.policy.Decide(&s.request)
			in, out = rest, decision.Append(out)
		}
		if cap(out) > cap(s.out) {
			s.out = out[:0]
		}
		return out
	}
}

func serveNamespace(policy Resolver) handler {
	decoder, request := new(abi.Decoder), new(NamespaceRequest)
	var out []byte
	return func(in []byte) []byte {
		must(decoder.NamespaceRequest(in, request))
		answer := policy.Resolve(request)
		out = answer.Append(out[:0])
		return out
	}
}

func serveEviction(policy Scorer) handler {
	decoder, request, answer := new(abi.Decoder), new(EvictionRequest), new(abi.EvictionAnswer)
	var out []byte
	return func(in []byte) []byte {
		must(decoder.EvictionRequest(in, request))
		if n := len(request.Nodes); n > cap(answer.Scores) {
			answer.Scores = make([]Score, n)
		} else {
			answer.Scores = answer.Scores[:n]
			clear(answer.Scores)
		}
		policy.Score(request, answer.Scores)
		out = answer.Append(out[:0])
		return out
	}
}

// must traps, which is how a call fails.
func must(err error) {
	if err != nil {
		panic("sdk: the request does not decode: " + err.Error())
	}
}

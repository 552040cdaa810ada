package sdk

import "github.com/cortex-host/cortex/abi"

// handler answers one cortex_call, appending to out.
type handler func(in, out []byte) ([]byte, error)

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
	decoder, request := new(abi.Decoder), new(Request)
	return func(in, out []byte) ([]byte, error) {
		for len(in) > 0 {
			rest, ok, err := decoder.Request(in, request)
			if !ok {
				return out, err
			}
			decision := policy.Decide(request)
			in, out = rest, decision.Append(out)
		}
		return out, nil
	}
}

func serveNamespace(policy Resolver) handler {
	decoder, request := new(abi.Decoder), new(NamespaceRequest)
	return func(in, out []byte) ([]byte, error) {
		if err := decoder.NamespaceRequest(in, request); err != nil {
			return out, err
		}
		answer := policy.Resolve(request)
		return answer.Append(out), nil
	}
}

func serveEviction(policy Scorer) handler {
	decoder, request, answer := new(abi.Decoder), new(EvictionRequest), new(abi.EvictionAnswer)
	return func(in, out []byte) ([]byte, error) {
		if err := decoder.EvictionRequest(in, request); err != nil {
			return out, err
		}
		if n := len(request.Nodes); n > cap(answer.Scores) {
			answer.Scores = make([]Score, n)
		} else {
			answer.Scores = answer.Scores[:n]
			clear(answer.Scores)
		}
		policy.Score(request, answer.Scores)
		return answer.Append(out), nil
	}
}

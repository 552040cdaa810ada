package httpapi

import (
	"context"
	"encoding/json"
	"net/http"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/host/internal/gate"
	"github.com/cortex-host/cortex/host/internal/identity"
	"github.com/cortex-host/cortex/internal/fault"
)

// The endpoints of the OpenID AuthZEN Authorization API 1.0.
const (
	metadataPath    = "/.well-known/authzen-configuration"
	evaluationPath  = "/access/v1/evaluation"
	evaluationsPath = "/access/v1/evaluations"
)

type decision struct {
	Decision bool         `json:"decision"`
	Context  *explanation `json:"context,omitempty"`
}

// explanation has the names of cortex.v1.CheckResponse.
type explanation struct {
	Effect        string         `json:"effect,omitempty"`
	Code          string         `json:"code,omitempty"`
	Reason        string         `json:"reason,omitempty"`
	Evaluated     []string       `json:"policies_evaluated,omitempty"`
	Matched       []string       `json:"policies_matched,omitempty"`
	Denied        []string       `json:"policies_denied,omitempty"`
	Outputs       map[string]any `json:"outputs,omitempty"`
	Grants        []string       `json:"grants,omitempty"`
	Enforced      *bool          `json:"enforced,omitempty"`
	PolicyVersion string         `json:"policy_version,omitempty"`
	RecordID      string         `json:"record_id,omitempty"`
	Error         *itemError     `json:"error,omitempty"`
}

func explain(v *gate.Verdict) *explanation {
	d := &v.Decision
	return &explanation{
		Effect: d.Effect.String(), Code: d.Code, Reason: d.Reason,
		Evaluated: d.Evaluated, Matched: d.Matched, Denied: d.Denied, Outputs: d.Outputs.Any(),
		Grants: v.Grants, Enforced: &v.Enforced, PolicyVersion: v.Version, RecordID: v.RecordID,
	}
}

// authZEN wraps an endpoint in what all share. It authenticates before it
// reads the body, so that a stranger costs no parsing.
func (a *api) authZEN(endpoint func(context.Context, abi.Attrs) (any, error)) http.Handler {
	serve := func(w http.ResponseWriter, r *http.Request) (any, error) {
		// A host that is behind the others may not know of a revoked token.
		if a.Ready() != nil {
			return nil, fault.New(fault.Unavailable, "the host is not ready: try again shortly")
		}
		who, err := a.Identity.Authenticate(r.Context(), identity.Credentials{Header: r.Header.Values, PeerAddress: r.RemoteAddr, TLS: r.TLS})
		if err != nil {
			return nil, err
		}
		var answer any
		body, err := readBody(w, r)
		if err == nil {
			answer, err = endpoint(caller.With(r.Context(), who), body)
		}
		if err != nil {
			a.recordFailure(r, who, err)
		}
		return answer, err
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if answer, err := serve(w, r); err != nil {
			a.fail(w, err)
		} else {
			sendJSON(w, answer)
		}
	})
}

func (a *api) evaluation(ctx context.Context, body abi.Attrs) (any, error) {
	v, err := a.decide(ctx, abi.Request{}, body)
	if err != nil {
		return nil, err
	}
	return decision{Decision: v.Allow, Context: explain(&v)}, nil
}

func (a *api) decide(ctx context.Context, defaults abi.Request, object abi.Attrs) (gate.Verdict, error) {
	r := defaults
	if err := override(&r, object); err != nil {
		return gate.Verdict{}, err
	}
	if err := complete(&r); err != nil {
		return gate.Verdict{}, err
	}
	return a.Gate.Check(ctx, &r)
}

// metadata must name the host just as the client did, or the client discards it.
func metadata(w http.ResponseWriter, r *http.Request) {
	base := "http://" + r.Host
	if r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" {
		base = "https://" + r.Host
	}
	sendJSON(w, map[string]string{
		"policy_decision_point":       base,
		"access_evaluation_endpoint":  base + evaluationPath,
		"access_evaluations_endpoint": base + evaluationsPath,
	})
}

func sendJSON(w http.ResponseWriter, v any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(v) //nolint:errchkjson // Only the write can fail, and nobody is left to tell.
}

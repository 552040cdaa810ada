// Package sdk is what a policy's author imports. It imports abi and the
// standard library only, and only what TinyGo also compiles.
//
// A policy is a constructor that takes its config, and one method:
//
//	func init() { sdk.RBAC("office-hours", newPolicy) }
//
//	func newPolicy(c Config) (sdk.Authorizer, error) { return policy{c}, nil }
//
//	func (p policy) Decide(r *sdk.Request) sdk.Decision {
//		if r.Action.Name == "write" && r.Time.Hour() >= p.Closes {
//			return sdk.Deny("closed", "writes stop in the evening")
//		}
//		return sdk.Allow("open")
//	}
//
// Both are ordinary Go, so plain `go test` tests them. Built for wasip1, this
// package adds the exports that the host calls.
//
// A request and every string in it are on loan until the method returns: the
// next call overwrites them. An answer may point into its request. The host
// runs many instances and replaces them at will, so an answer must depend on
// the config and the request alone. A panic fails the call closed.
package sdk

import "github.com/cortex-host/cortex/abi"

// The messages of the ABI, under names that spare a policy a second import.
type (
	// Request asks whether a subject may act on a resource.
	Request = abi.Request
	// Subject is who acts.
	Subject = abi.Subject
	// Action is what the subject wants to do.
	Action = abi.Action
	// Resource is what is acted on.
	Resource = abi.Resource
	// Decision answers a Request.
	Decision = abi.Decision
	// NamespaceRequest asks which namespaces an agent may use.
	NamespaceRequest = abi.NamespaceRequest
	// NamespaceAnswer answers a NamespaceRequest.
	NamespaceAnswer = abi.NamespaceAnswer
	// EvictionRequest is a batch of nodes to score.
	EvictionRequest = abi.EvictionRequest
	// NodeHeader is what an eviction policy sees of a node.
	NodeHeader = abi.NodeHeader
	// Score places a node in the queue for eviction.
	Score = abi.Score
)

// Authorizer is a policy for the rbac slot.
type Authorizer interface {
	Decide(r *Request) Decision
}

// Resolver is a policy for the namespace slot.
type Resolver interface {
	Resolve(r *NamespaceRequest) NamespaceAnswer
}

// Scorer is a policy for the eviction slot.
type Scorer interface {
	// Score sets scores[i] for each r.Nodes[i]. The scores start as zero.
	Score(r *EvictionRequest, scores []Score)
}

// Allow permits a request. The code is a short, stable name for the cause.
func Allow(code string) Decision { return Decision{Effect: abi.Allow, Code: code} }

// Deny refuses a request, and no grant can lift that.
func Deny(code, reason string) Decision {
	return Decision{Effect: abi.Deny, Code: code, Reason: reason}
}

// NoRule refuses a request unless the operator has granted it.
func NoRule(code, reason string) Decision { return Decision{Code: code, Reason: reason} }

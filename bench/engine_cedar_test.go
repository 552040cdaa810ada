package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go"
)

// Cedar evaluates every policy of its set, so the shape of the set decides its
// speed. Both common shapes are measured, and the faster one is the peer to beat.

// cedarScopes holds the condition on the node for each scope of a grant.
var cedarScopes = map[string]string{"all": "", "own": "resource.owner == principal", "active": `resource.state == "ACTIVE"`}

// newCedar has one policy for each action, and the grants as entity data: each
// collection lists the roles that hold each right.
func newCedar(t testing.TB, w *workload) decider {
	collection := "resource"
	if w.scoped() {
		collection = "resource.collection"
	}
	terms := map[string][]string{}
	for _, g := range w.grants {
		term := fmt.Sprintf("principal in %s.%s_%s", collection, g.action, g.scope)
		if condition := cedarScopes[g.scope]; condition != "" {
			term = condition + " && " + term
		}
		if !slices.Contains(terms[g.action], term) {
			terms[g.action] = append(terms[g.action], term)
		}
	}
	var policies strings.Builder
	for action, anyOf := range terms {
		fmt.Fprintf(&policies, "permit (principal, action == Action::%q, resource) when { %s };\n", action, strings.Join(anyOf, " || "))
	}
	return cedarDecider(t, w, policies.String())
}

// newCedarPerGrant states each grant as a policy.
func newCedarPerGrant(t testing.TB, w *workload) decider {
	var policies strings.Builder
	for _, g := range w.grants {
		fmt.Fprintf(&policies, "permit (principal in Role::%q, action == Action::%q, resource in Collection::%q)", g.role, g.action, g.collection)
		if condition := cedarScopes[g.scope]; condition != "" {
			fmt.Fprintf(&policies, " when { %s }", condition)
		}
		policies.WriteString(";\n")
	}
	return cedarDecider(t, w, policies.String())
}

func cedarUID(kind cedar.EntityType, id string) cedar.EntityUID {
	return cedar.NewEntityUID(kind, cedar.String(id))
}

// cedarEntities returns the users, in their roles, and the collections.
func cedarEntities(w *workload) cedar.EntityMap {
	entities := cedar.EntityMap{}
	for user, roles := range w.users {
		var parents []cedar.EntityUID
		for _, role := range roles {
			parents = append(parents, cedarUID("Role", role))
		}
		uid := cedarUID("User", user)
		entities[uid] = cedar.Entity{UID: uid, Parents: cedar.NewEntityUIDSet(parents...)}
	}
	holders, rights := map[string]map[string][]cedar.Value{}, map[string]bool{}
	for _, g := range w.grants {
		if holders[g.collection] == nil {
			holders[g.collection] = map[string][]cedar.Value{}
		}
		right := g.action + "_" + g.scope
		holders[g.collection][right], rights[right] = append(holders[g.collection][right], cedarUID("Role", g.role)), true
	}
	for collection, byRight := range holders {
		attributes := cedar.RecordMap{}
		for right := range rights {
			attributes[cedar.String(right)] = cedar.NewSet(byRight[right]...)
		}
		uid := cedarUID("Collection", collection)
		entities[uid] = cedar.Entity{UID: uid, Attributes: cedar.NewRecord(attributes)}
	}
	return entities
}

func cedarDecider(t testing.TB, w *workload, source string) decider {
	policies, err := cedar.NewPolicySetFromBytes("policies.cedar", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	entities, scoped := cedarEntities(w), w.scoped()
	requests := make([]cedar.Request, len(w.questions))
	for i, q := range w.questions {
		resource := cedarUID("Collection", q.collection)
		if scoped {
			node := cedarUID("Node", q.id)
			entities[node] = cedar.Entity{UID: node, Parents: cedar.NewEntityUIDSet(resource), Attributes: cedar.NewRecord(cedar.RecordMap{
				"collection": resource, "owner": cedarUID("User", q.owner), "state": cedar.String(q.state),
			})}
			resource = node
		}
		requests[i] = cedar.Request{Principal: cedarUID("User", q.subject), Action: cedarUID("Action", q.action), Resource: resource}
	}
	return func(i int) (bool, error) {
		decision, diagnostic := cedar.Authorize(policies, entities, requests[i])
		if len(diagnostic.Errors) > 0 {
			return false, errors.New(diagnostic.Errors[0].String())
		}
		return decision == cedar.Allow, nil
	}
}

// This policy answers the todo scenario of the AuthZEN interop tests. It shows a
// policy that serves another application: the subjects and resources are not
// Cortex's own, and the owner comes as a property of the resource.
package main

import (
	"fmt"
	"slices"

	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.RBAC("todo", newPolicy) }

// The host calls the policy, never main.
func main() {}

type config struct {
	Roles map[string]role `json:"roles"`
	// Users is keyed by the subject id that the identity provider gives.
	Users map[string]user `json:"users"`
}

type role struct {
	// Any lists actions on any resource, and Own those on the user's own.
	Any []string `json:"any"`
	Own []string `json:"own"`
}

type user struct {
	Address string   `json:"address"`
	Roles   []string `json:"roles"`
}

type policy struct{ config }

func newPolicy(c config) (sdk.Authorizer, error) {
	for id, u := range c.Users {
		if u.Address == "" {
			return nil, fmt.Errorf("user %s has no address, and so would own every todo that has no owner", id)
		}
		for _, name := range u.Roles {
			if _, ok := c.Roles[name]; !ok {
				return nil, fmt.Errorf("%s has the role %q, which is not defined", u.Address, name)
			}
		}
	}
	return policy{c}, nil
}

func (p policy) Decide(r *sdk.Request) sdk.Decision {
	u, ok := p.Users[r.Subject.ID]
	if !ok {
		return sdk.NoRule("unknown_user", "the subject is not a user of the todo application")
	}
	owns := r.Resource.Attrs.Get("ownerID").Text() == u.Address
	for _, name := range u.Roles {
		role := p.Roles[name]
		if slices.Contains(role.Any, r.Action.Name) || owns && slices.Contains(role.Own, r.Action.Name) {
			return sdk.Allow(name)
		}
	}
	return sdk.NoRule("no_permission", "no role of the user permits this")
}

// Command unruly is a policy module, built by Go, that does on request what Go
// code can do wrong, and that can be honest but wasteful. Tests build it for
// wasip1. It imports sdk and the standard library only.
package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.RBAC("unruly", newPolicy) }

func main() {}

type config struct {
	// Roles gives each role its permissions.
	Roles map[string][]string `json:"roles"`
}

type policy struct {
	config
	kept [][]byte
}

func newPolicy(c config) (sdk.Authorizer, error) { return &policy{config: c}, nil }

// Decide does what the action says.
func (p *policy) Decide(r *sdk.Request) sdk.Decision {
	switch r.Action.Name {
	case "panic":
		panic("out of cheese")
	case "index":
		return sdk.Allow(r.Subject.Roles[7])
	case "exit":
		os.Exit(3)
	case "sleep":
		time.Sleep(time.Hour)
	case "nap":
		time.Sleep(time.Millisecond)
	case "deadlock":
		select {}
	case "spin":
		for n := 1; n != 0; n |= 1 {
			n++
		}
	case "recurse":
		return sdk.Allow(fmt.Sprint(recurse(1)))
	case "hog":
		for {
			p.kept = append(p.kept, make([]byte, 1<<20))
		}
	case "leak":
		p.kept = append(p.kept, make([]byte, 256<<10))
	case "flood":
		for {
			fmt.Println(strings.Repeat("flood ", 100))
		}
	case "look":
		return look()
	case "churn":
		return p.churn(r)
	}
	return sdk.Allow("fine")
}

func recurse(depth int) int {
	if depth == 0 {
		return 0
	}
	return recurse(depth+1) + 1
}

// look reports what the guest can see of the world: in the code what must be
// nothing, and in the reason what must be the same in every instance.
func look() sdk.Decision {
	_, err := os.ReadDir("/")
	seen := fmt.Sprint(time.Now().Unix(), len(os.Args), len(os.Environ()), err != nil)
	return sdk.Deny(seen, fmt.Sprint(rand.Uint64())) //nolint:gosec // The point is that it is not random.
}

// churn answers rightly, from a set that it builds anew for every request.
func (p *policy) churn(r *sdk.Request) sdk.Decision {
	held := map[string]*string{}
	for _, role := range r.Subject.Roles {
		for _, permission := range p.Roles[role] {
			held[strings.ToUpper(permission)] = &role
		}
	}
	if role := held[strings.ToUpper(r.Resource.Type)]; role != nil {
		return sdk.Allow("through " + *role)
	}
	return sdk.Deny("no", "no role of "+r.Subject.ID+" reaches "+r.Resource.Type)
}

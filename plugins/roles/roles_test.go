package roles

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/sdk"
)

// model follows the manual word for word, with no thought for speed.
func model(roles map[string]role, name string, r *sdk.Request) bool {
	targets, actions := []string{r.Resource.Type, "*"}, []string{r.Action.Name, "*"}
	if r.Resource.Type == "system" || r.Resource.Type == "audit_log" {
		targets[1] = "system"
	}
	if r.Action.Name == "restore" || r.Action.Name == "purge" {
		actions = append(actions, "admin")
	}
	for _, target := range targets {
		for _, permission := range roles[name].Grants[target] {
			action, own := strings.CutSuffix(permission, ":own")
			if slices.Contains(actions, action) && (!own || r.Resource.Owner == r.Subject.ID) {
				return true
			}
		}
	}
	return slices.ContainsFunc(roles[name].Inherits, func(parent string) bool { return model(roles, parent, r) })
}

func TestAgreesWithTheModel(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	pick := func(words string) string { list := strings.Fields(words); return list[random.IntN(len(list))] }
	const targets, actions = "docs notes system audit_log *", "read write admin restore purge escalate"
	allowed := 0
	for range 300 {
		roles := map[string]role{}
		for i := range 6 {
			r := role{Grants: map[string][]string{}}
			for range random.IntN(4) {
				target := pick(targets)
				r.Grants[target] = append(r.Grants[target], pick(actions+" *")+[]string{"", ":own"}[random.IntN(2)])
			}
			for range random.IntN(min(i, 2) + 1) {
				r.Inherits = append(r.Inherits, fmt.Sprint(9-random.IntN(i)))
			}
			roles[fmt.Sprint(9-i)] = r
		}
		p, err := newPolicy(config{roles})
		if err != nil {
			t.Fatal(err)
		}
		for range 50 {
			r := &sdk.Request{
				Subject:  sdk.Subject{ID: "kai", Roles: []string{pick("3 4 5 6 7 8 9"), pick("1 2 3 4 9")}},
				Action:   sdk.Action{Name: pick(actions + " export launch")},
				Resource: sdk.Resource{Type: pick(targets + " unlisted"), Owner: pick("kai mira")},
			}
			want := abi.NoRule
			if slices.ContainsFunc(r.Subject.Roles, func(name string) bool { return model(roles, name, r) }) {
				want = abi.Allow
				allowed++
			}
			if got := p.Decide(r); got.Effect != want {
				t.Fatalf("under %v, %+v gets %+v", roles, r, got)
			}
		}
	}
	if allowed < 1000 {
		t.Errorf("only %d requests were allowed", allowed)
	}
}

func chain(length int, collection func(int) string) config {
	roles := map[string]role{"0": {}}
	for i := 1; i < length; i++ {
		roles[fmt.Sprint(i)] = role{Inherits: []string{fmt.Sprint(i - 1)}, Grants: map[string][]string{collection(i): {"read"}}}
	}
	return config{roles}
}

func TestLongChains(t *testing.T) {
	p, err := newPolicy(chain(10_000, func(i int) string { return fmt.Sprint("c", min(i, 3)) }))
	if err != nil {
		t.Fatal(err)
	}
	got := p.Decide(&sdk.Request{Subject: sdk.Subject{Roles: []string{"9999"}}, Action: sdk.Action{Name: "read"}, Resource: sdk.Resource{Type: "c1"}})
	if got.Effect != abi.Allow {
		t.Errorf("the last role of the chain gets %+v", got)
	}
	if _, err := newPolicy(chain(2100, func(i int) string { return fmt.Sprint("c", i) })); err == nil || !strings.Contains(err.Error(), "shorten the chains") {
		t.Errorf("a chain that grows with its square: got %v", err)
	}
}

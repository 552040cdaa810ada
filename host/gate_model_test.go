package host_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

var (
	gateAgents      = []string{"", "ann", "bob", "cy", "di"}
	gateSpaces      = []string{"s1", "s2", "s3", "s4"}
	gateCollections = []string{"docs", "notes"}
)

// gateModel is a random config, and who may do what under it, worked out
// without any of the host's code.
type gateModel struct {
	random          *rand.Rand
	confined, ruled bool
	// By namespace. A nil list of writers means the agents.
	agents, writers, inherits map[string][]string
	// By agent and collection: permissions such as "read" or "read:own".
	grants map[string]map[string][]string
}

func newGateModel(seed uint64) *gateModel {
	m := &gateModel{
		random: rand.New(rand.NewPCG(seed, 2)), confined: seed%3 != 0, ruled: seed%3 != 1,
		agents: map[string][]string{}, writers: map[string][]string{}, inherits: map[string][]string{}, grants: map[string]map[string][]string{},
	}
	some := func(from []string, chance float64) []string {
		return slices.DeleteFunc(slices.Clone(from), func(string) bool { return m.random.Float64() > chance })
	}
	for _, space := range gateSpaces {
		m.agents[space] = append(some(gateAgents[1:], 0.35), some([]string{"*"}, 0.15)...)
		m.inherits[space] = slices.DeleteFunc(some(gateSpaces, 0.2), func(other string) bool { return other == space })
		if m.random.IntN(3) == 0 {
			m.writers[space] = some(gateAgents[1:], 0.5)
		}
	}
	for _, agent := range gateAgents[1:] {
		m.grants[agent] = map[string][]string{}
		for _, collection := range gateCollections {
			held := []string{}
			for _, permission := range some([]string{"read", "write", "delete", "admin", "search", "export"}, 0.7) {
				held = append(held, permission+gatePick(m.random, []string{"", "", ":own"}))
			}
			m.grants[agent][collection] = held
		}
	}
	return m
}

func (m *gateModel) config() string {
	text := "[retention]\nsweep_interval = \"24h\"\n[access]\nmode = \"namespace\"\n"
	if m.ruled {
		text = graphMatrix + "[plugins.rbac]\nmodule = \"roles\"\nconfig = \"policy.yaml\"\n"
	}
	for _, space := range gateSpaces {
		if !m.confined {
			break
		}
		text += fmt.Sprintf("[[access.namespaces]]\nname = %q\nagents = %s\ninherit = %s\n", space, gateJSON(m.agents[space]), gateJSON(m.inherits[space]))
		if m.writers[space] != nil {
			text += "write = " + gateJSON(m.writers[space]) + "\n"
		}
	}
	return text
}

// rolesFile gives each agent a role of its own name.
func (m *gateModel) rolesFile() string {
	return "agents: {ann: {role: ann}, bob: {role: bob}, cy: {role: cy}, di: {role: di}}"
}

func (m *gateModel) policy() string {
	roles := map[string]any{}
	for agent, grants := range m.grants {
		roles[agent] = map[string]any{"grants": grants}
	}
	return gateJSON(map[string]any{"roles": roles})
}

func gateJSON(v any) string {
	text, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func gateListed(list []string, agent string) bool {
	return agent != "" && (slices.Contains(list, agent) || slices.Contains(list, "*"))
}

func (m *gateModel) reads(agent, space string) bool {
	reached := []string{""}
	for _, s := range gateSpaces {
		if gateListed(m.agents[s], agent) {
			reached = append(reached, s)
		}
	}
	for i := 0; i < len(reached); i++ {
		for _, s := range m.inherits[reached[i]] {
			if !slices.Contains(reached, s) {
				reached = append(reached, s)
			}
		}
	}
	return slices.Contains(reached, space)
}

func (m *gateModel) writes(agent, space string) bool {
	if m.writers[space] != nil {
		return gateListed(m.writers[space], agent)
	}
	return gateListed(m.agents[space], agent)
}

func (m *gateModel) may(agent, permission string, n *pb.Node) bool {
	changes := permission == "write" || permission == "delete" || permission == "admin"
	if m.confined && (!m.reads(agent, n.GetNamespace()) || (changes && !m.writes(agent, n.GetNamespace()))) {
		return false
	}
	held := m.grants[agent][n.GetCollection()]
	return !m.ruled || slices.Contains(held, permission) || (n.GetOwner() == agent && slices.Contains(held, permission+":own"))
}

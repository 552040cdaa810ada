package matrix

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

type config struct {
	// Replace drops the stock roles. Otherwise each cell and each verb given
	// here is laid over them.
	Replace bool `json:"replace"`
	// Roles gives a level for a role and a collection.
	Roles map[string]map[string]string `json:"roles"`
	// Transitions gives, for a role and a verb, the states it may start from.
	Transitions map[string]map[string][]string `json:"transitions"`
}

func stock() config {
	row := func(levels ...string) map[string]string {
		cells := map[string]string{}
		for i, collection := range []string{
			"l1_working_memory", "l2_agent_cache", "l3_central_graph", "pattern_lifecycle", "credibility_scores", "audit_log",
		} {
			cells[collection] = levels[i]
		}
		return cells
	}
	return config{
		Roles: map[string]map[string]string{
			"agent":                row("read_write_own", "read_write_own", "read_all", "propose_only", "read_own", "none"),
			"knowledge_base_agent": row("read_write_own", "read_write_own", "read_write", "validate", "read_all", "read_all"),
			"debate_facilitator":   row("read_write_own", "read_all", "read_all", "read_all", "read_all", "read_all"),
			"learning_engine":      row("none", "read_all", "read_write", "validate", "read_write_all", "read_all"),
			"human_admin":          row("read_all", "read_all", "read_write_delete", "full_control", "read_write_all", "read_write_delete"),
		},
		Transitions: map[string]map[string][]string{
			"knowledge_base_agent": {"validate": {"PROPOSED"}, "activate": {"APPROVED"}},
			"learning_engine":      {"deprecate": {"ACTIVE"}},
		},
	}
}

// lifecycle is the host's default state graph, all of which full_control may walk.
var lifecycle = map[string][]string{
	"validate":  {"PROPOSED"},
	"approve":   {"VALIDATED"},
	"activate":  {"APPROVED"},
	"deprecate": {"ACTIVE"},
	"archive":   {"DEPRECATED"},
	"reject":    {"PROPOSED", "VALIDATED"},
}

// level is what one cell of the matrix permits. A nil scope permits nothing.
type level struct {
	read, write, delete, propose *scope
	// transitions lets the role use its verbs; all adds the whole lifecycle.
	transitions, all bool
}

var (
	anyNode = &scope{all: true}
	ownNode = &scope{own: true}

	levels = map[string]level{
		"none":              {},
		"read_own":          {read: ownNode},
		"read_all":          {read: anyNode},
		"read_write_own":    {read: ownNode, write: ownNode},
		"read_write":        {read: anyNode, write: anyNode},
		"read_write_all":    {read: anyNode, write: anyNode},
		"read_write_delete": {read: anyNode, write: anyNode, delete: anyNode},
		"propose_only":      {read: &scope{own: true, states: []string{"ACTIVE"}}, propose: &scope{own: true, unowned: true}},
		"validate":          {read: anyNode, transitions: true},
		"full_control":      {read: anyNode, write: anyNode, delete: anyNode, propose: anyNode, transitions: true, all: true},
	}
)

// actions maps what the level permits to the actions that the host asks about.
func (l level) actions(verbs map[string][]string) map[string]*scope {
	actions := map[string]*scope{
		"read": l.read, "search": l.read, "export": l.read,
		"write":  l.write,
		"delete": l.delete, "restore": l.delete, "purge": l.delete,
		"propose": l.propose,
	}
	if l.all {
		for verb, states := range lifecycle {
			actions[verb] = &scope{states: states}
		}
	}
	if l.transitions {
		for verb, states := range verbs {
			actions[verb] = &scope{states: states}
		}
	}
	return actions
}

// merged checks c and lays it over the stock matrix.
func (c config) merged() (config, error) {
	m := config{Roles: map[string]map[string]string{}, Transitions: map[string]map[string][]string{}}
	if !c.Replace {
		m = stock()
	}
	for _, role := range slices.Sorted(maps.Keys(c.Roles)) {
		if m.Roles[role] == nil {
			m.Roles[role] = map[string]string{}
		}
		for _, collection := range slices.Sorted(maps.Keys(c.Roles[role])) {
			name := strings.ToLower(c.Roles[role][collection])
			if _, ok := levels[name]; !ok {
				return m, fmt.Errorf("roles.%s.%s: unknown level %q; the levels are %s",
					role, collection, name, strings.Join(slices.Sorted(maps.Keys(levels)), ", "))
			}
			if collection == "" || collection == "*" {
				return m, fmt.Errorf("roles.%s: %q is no collection; name each one, or use the roles policy", role, collection)
			}
			m.Roles[role][collection] = name
		}
	}
	for _, role := range slices.Sorted(maps.Keys(c.Transitions)) {
		if err := m.addTransitions(role, c.Transitions[role]); err != nil {
			return m, fmt.Errorf("transitions.%s: %w", role, err)
		}
	}
	return m, nil
}

func (c config) addTransitions(role string, verbs map[string][]string) error {
	usable := false
	for _, name := range c.Roles[role] {
		usable = usable || levels[name].transitions
	}
	if !usable {
		return fmt.Errorf("role %q has the level validate or full_control in no collection; give it one under roles", role)
	}
	if c.Transitions[role] == nil {
		c.Transitions[role] = map[string][]string{}
	}
	taken := level{}.actions(nil)
	for _, verb := range slices.Sorted(maps.Keys(verbs)) {
		name := strings.ToLower(verb)
		if _, ok := taken[name]; ok {
			return fmt.Errorf("%q is given by a level, and is no lifecycle verb", verb)
		}
		if slices.Contains(verbs[verb], "") {
			return fmt.Errorf("%q lists an empty state", verb)
		}
		c.Transitions[role][name] = verbs[verb]
	}
	return nil
}

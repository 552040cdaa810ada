package config

import (
	"maps"
	"slices"
	"strings"
)

// Lifecycle is [access.lifecycle]: the state graph of one collection. States
// are in upper case and verbs in lower case.
type Lifecycle struct {
	Collection string `toml:"collection" json:"collection"`
	Initial    string `toml:"initial" json:"initial"`
	// Transitions, by verb, replace the default ones as a whole.
	Transitions map[string]Transition `toml:"transitions" json:"transitions"`
}

// Transition moves a node from any of some states to another.
type Transition struct {
	From []string `toml:"from" json:"from"`
	To   string   `toml:"to" json:"to"`
}

// builtinActions cannot be verbs: the right to one would grant the other.
var builtinActions = []string{"read", "search", "export", "write", "delete", "restore", "purge", "propose", "admin"}

func defaultLifecycle() Lifecycle {
	return Lifecycle{Collection: "pattern_lifecycle", Initial: "PROPOSED", Transitions: map[string]Transition{
		"validate":  {From: []string{"PROPOSED"}, To: "VALIDATED"},
		"approve":   {From: []string{"VALIDATED"}, To: "APPROVED"},
		"activate":  {From: []string{"APPROVED"}, To: "ACTIVE"},
		"deprecate": {From: []string{"ACTIVE"}, To: "DEPRECATED"},
		"archive":   {From: []string{"DEPRECATED"}, To: "ARCHIVED"},
		"reject":    {From: []string{"PROPOSED", "VALIDATED"}, To: "ARCHIVED"},
	}}
}

func (l *Lifecycle) check(k *checker) {
	state := func(s string) string { return strings.ToUpper(strings.TrimSpace(s)) }
	l.Collection, l.Initial = strings.TrimSpace(l.Collection), state(l.Initial)
	if l.Collection == "" || l.Initial == "" {
		k.failf("access.lifecycle", "collection and initial cannot be empty")
	}
	given := l.Transitions
	l.Transitions = make(map[string]Transition, len(given))
	reached := []string{l.Initial}
	for _, t := range given {
		reached = append(reached, state(t.To))
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		verb, t, key := fold(name), given[name], "access.lifecycle.transitions."+name
		switch _, twice := l.Transitions[verb]; {
		case twice:
			k.failf(key, "the verb %q is defined twice: keep one", verb)
		case verb == "" || slices.Contains(builtinActions, verb):
			k.failf(key, "%q cannot be a verb, because policies know it as another action: choose a different word", verb)
		case len(t.From) == 0 || state(t.To) == "":
			k.failf(key, "needs both from and to")
		}
		t.To = state(t.To)
		for i := range t.From {
			if t.From[i] = state(t.From[i]); !slices.Contains(reached, t.From[i]) {
				k.failf(key+".from", "no node can be in state %q: it is not initial, and no transition leads to it", t.From[i])
			}
		}
		l.Transitions[verb] = t
	}
}

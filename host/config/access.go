package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/internal/textfile"
)

// The values of Access.Mode.
const (
	ModeOpen      = "open"
	ModeNamespace = "namespace"
	ModeRBAC      = "rbac"
)

// The values of Access.Enforcement.
const (
	EnforcementEnforce = "enforce"
	EnforcementMonitor = "monitor"
	EnforcementOff     = "off"
)

// Access is the [access] section. A running host applies changes to it.
type Access struct {
	Mode              string `toml:"mode" json:"mode"`
	RolesFile         string `toml:"roles_file" json:"roles_file"`
	DefaultCollection string `toml:"default_collection" json:"default_collection"`
	Enforcement       string `toml:"enforcement" json:"enforcement"`
	// EnforceOnly, unless empty, lists the collections in which denials hold;
	// the rest are monitored.
	EnforceOnly []string    `toml:"enforce_only" json:"enforce_only"`
	Namespaces  []Namespace `toml:"namespaces" json:"namespaces"`
	Lifecycle   Lifecycle   `toml:"lifecycle" json:"lifecycle"`
}

// Namespace is one [[access.namespaces]], and as JSON an entry in the config
// of the namespace slot.
type Namespace struct {
	Name   string   `toml:"name"   json:"name"`
	Agents []string `toml:"agents" json:"agents,omitzero"`
	// Write is nil when not given, and then Agents write. Empty means nobody.
	Write   []string `toml:"write"   json:"write,omitzero"`
	Inherit []string `toml:"inherit" json:"inherit,omitzero"`
}

// Enforced reports whether a denial in a collection holds, rather than being
// only logged.
func (a *Access) Enforced(collection string) bool {
	if len(a.EnforceOnly) > 0 {
		return slices.Contains(a.EnforceOnly, collection)
	}
	return a.Enforcement != EnforcementMonitor && a.Enforcement != EnforcementOff
}

func defaultAccess() Access {
	return Access{
		Mode: ModeOpen, DefaultCollection: "l3_central_graph",
		Enforcement: EnforcementEnforce, Lifecycle: defaultLifecycle(),
	}
}

func (a *Access) check(k *checker) {
	k.word("access.mode", &a.Mode, ModeOpen, ModeNamespace, ModeRBAC)
	k.word("access.enforcement", &a.Enforcement, EnforcementEnforce, EnforcementMonitor, EnforcementOff)
	k.path(&a.RolesFile)
	if a.DefaultCollection = strings.TrimSpace(a.DefaultCollection); a.DefaultCollection == "" {
		k.failf("access.default_collection", "is empty: name a collection, or remove the line")
	}
	k.names("access.enforce_only", a.EnforceOnly)
	if len(a.EnforceOnly) > 0 && a.Enforcement == EnforcementOff {
		k.failf("access.enforce_only", `enforces nothing while enforcement is "off": set it to "monitor", or remove the list`)
	}
	if slices.Contains(a.EnforceOnly, "*") {
		k.failf("access.enforce_only", `takes collection names, not "*": remove the list to enforce everywhere`)
	}
	a.checkNamespaces(k)
	a.Lifecycle.check(k)
}

func (a *Access) checkNamespaces(k *checker) {
	names := make([]string, len(a.Namespaces))
	defined := make(map[string]bool, len(names))
	for i := range a.Namespaces {
		ns, key := &a.Namespaces[i], fmt.Sprintf("access.namespaces.%d", i)
		switch ns.Name = strings.TrimSpace(ns.Name); {
		case ns.Name == "":
			k.failf(key+".name", "every namespace needs one")
		case defined[ns.Name]:
			k.failf(key+".name", "%q is defined twice: merge the two", ns.Name)
		}
		names[i], defined[ns.Name] = ns.Name, true
		k.names(key+".agents", ns.Agents)
		k.names(key+".write", ns.Write)
		k.names(key+".inherit", ns.Inherit)
	}
	for i, ns := range a.Namespaces {
		for _, parent := range ns.Inherit {
			if !defined[parent] {
				k.failf(fmt.Sprintf("access.namespaces.%d.inherit", i),
					"namespace %q is not defined (the nearest is %q)", parent, textfile.Nearest(parent, names))
			}
		}
	}
}

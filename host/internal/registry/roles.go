package registry

import (
	"maps"
	"slices"
	"strings"

	"github.com/cortex-host/cortex/host/internal/audit"
	"github.com/cortex-host/cortex/host/internal/caller"
	"github.com/cortex-host/cortex/internal/textfile"
	"github.com/cortex-host/cortex/storage"
)

// rolesFile is [access] roles_file. Its two tables differ only for the reader.
type rolesFile struct {
	Agents map[string]rolesEntry `json:"agents"`
	Humans map[string]rolesEntry `json:"humans"`
}

type rolesEntry struct {
	Role  string   `json:"role"`
	Roles []string `json:"roles"`
	// Permissions restates the role for the reader, and decides nothing.
	Permissions *textfile.Value `json:"permissions"`
}

// parseRoles returns each subject's roles, sorted.
func parseRoles(name string, data []byte) (map[string][]string, error) {
	doc, err := textfile.Parse(name, data)
	if err != nil {
		return nil, err
	}
	if doc.Kind == textfile.Null {
		return nil, doc.Errorf(`the file is empty: to give nobody a role, write "agents: {}"`)
	}
	var file rolesFile
	if err := doc.Decode(&file); err != nil {
		return nil, err
	}
	roles := make(map[string][]string, len(file.Agents)+len(file.Humans))
	for _, table := range doc.Items {
		entries := file.Agents
		if strings.EqualFold(table.Key, "humans") {
			entries = file.Humans
		}
		for _, at := range table.Items {
			subject := strings.TrimSpace(at.Key)
			if _, twice := roles[subject]; twice {
				return nil, at.Errorf("%q is listed twice; agents and humans share one set of ids", subject)
			}
			if roles[subject], err = entries[at.Key].names(at); err != nil {
				return nil, err
			}
		}
	}
	return roles, nil
}

func (e rolesEntry) names(at *textfile.Value) ([]string, error) {
	names := e.Roles
	if e.Role != "" {
		names = append(names, e.Role)
	}
	switch subject := strings.TrimSpace(at.Key); {
	case subject == "" || subject == "*":
		return nil, at.Errorf("%q is not a subject: list each by its id", at.Key)
	case names == nil:
		return nil, at.Errorf("%q has no role: give it `role`, or `roles: []` for none; `permissions` decides nothing", subject)
	}
	for i, name := range names {
		if names[i] = strings.TrimSpace(name); names[i] == "" || strings.Contains(name, ",") {
			return nil, at.Errorf("%q is not a role's name: write several as `roles: [a, b]`", name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// stageRoles reports whether the roles differ from the stored ones.
func (r *Registry) stageRoles(tx *storage.Tx, who caller.Caller, next map[string][]string) (bool, error) {
	var old map[string][]string
	if err := get(&tx.Reader, stateTable, rolesKey, &old); err != nil {
		return false, err
	}
	subjects := slices.AppendSeq(slices.Collect(maps.Keys(old)), maps.Keys(next))
	slices.Sort(subjects)
	subjects = slices.DeleteFunc(slices.Compact(subjects), func(s string) bool { return slices.Equal(old[s], next[s]) })
	if len(subjects) == 0 {
		return false, nil
	}
	// A first load can name many thousands, and a record should stay small.
	var changes []map[string]any
	for _, s := range subjects[:min(len(subjects), 100)] {
		changes = append(changes, map[string]any{"subject": s, "roles": next[s], "previous_roles": old[s]})
	}
	if err := put(tx, stateTable, rolesKey, next); err != nil {
		return false, err
	}
	rec := audit.New(who, "config.roles_changed", "roles_file", audit.Success()).With("subjects_changed", len(subjects)).With("changes", changes)
	return true, r.opts.Log.Append(tx, rec)
}

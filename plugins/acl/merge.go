package acl

import (
	"cmp"
	"slices"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/sdk"
)

// outputs merges the allows that match a message, given highest priority first.
func outputs(allows []*rule, r *sdk.Request) abi.Attrs {
	allowed, denied := unitedTools(allows)
	// Leave out what is wholly denied, for callers who read only this list.
	named := denied.without(everything)
	allowed = slices.DeleteFunc(allowed, func(tool string) bool {
		return named.match(tool) || tool == everything && denied.has(everything)
	})
	out := abi.Attrs{
		{Key: "tools_allowed", Value: abi.Strings(allowed...)},
		{Key: "tools_denied", Value: abi.Strings(denied...)},
		{Key: "credentials_allowed", Value: abi.Strings(commonCredentials(allows)...)},
		{Key: "data_access", Value: abi.String(lowestData(allows))},
	}
	var persona string
	var key template
	for _, rule := range allows {
		persona = cmp.Or(persona, rule.Session.Persona)
		if key == nil {
			key = rule.Session.Key
		}
	}
	if persona != "" {
		out = append(out, abi.Attr{Key: "persona", Value: abi.String(persona)})
	}
	if rendered := key.render(r); rendered != "" {
		out = append(out, abi.Attr{Key: "session_key", Value: abi.String(rendered)})
	}
	if collected := collectModifiers(allows); collected.Kind() != abi.KindNull {
		out = append(out, abi.Attr{Key: "modifiers", Value: collected})
	}
	return out
}

func unitedTools(allows []*rule) (allowed, denied patterns) {
	for _, rule := range allows {
		allowed = allowed.with(rule.Permissions.Tools.Allow...)
		denied = denied.with(rule.Permissions.Tools.Deny...)
	}
	return allowed, denied
}

func commonCredentials(allows []*rule) patterns {
	var common patterns
	for _, rule := range allows {
		switch stated := rule.Permissions.Credentials; {
		case stated == nil:
		case common == nil:
			common = patterns{}.with(stated...)
		default:
			common = covered(common, stated).with(covered(stated, common)...)
		}
	}
	return common
}

// covered returns those of list that lie wholly within one of by. It is never nil.
func covered(list, by patterns) patterns {
	kept := patterns{}
	for _, pattern := range list {
		if by.match(pattern) {
			kept = append(kept, pattern)
		}
	}
	return kept
}

func lowestData(allows []*rule) string {
	for _, level := range dataLevels {
		if slices.ContainsFunc(allows, func(r *rule) bool { return r.Permissions.Data == level }) {
			return level
		}
	}
	return dataLevels[0]
}

// collectModifiers unites flags. Of two settings with one key, it keeps the first.
func collectModifiers(allows []*rule) abi.Value {
	var flags patterns
	var settings abi.Attrs
	for _, rule := range allows {
		for _, flag := range rule.Modifiers.value.List() {
			flags = flags.with(flag.Text())
		}
		for _, setting := range rule.Modifiers.value.Map() {
			if !slices.ContainsFunc(settings, func(a abi.Attr) bool { return a.Key == setting.Key }) {
				settings = append(settings, setting)
			}
		}
	}
	switch {
	case flags != nil:
		return abi.Strings(flags...)
	case settings != nil:
		return abi.Map(settings...)
	default:
		return abi.Value{}
	}
}

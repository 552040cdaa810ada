// Package acl is the stock policy `acl`: rules that match a sender and the
// circumstances of a message, and say which tools, credentials, data and session
// go with it. It imports sdk and the standard library only.
package acl

import (
	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/sdk"
)

func init() { sdk.RBAC("acl", newPolicy) }

type policy struct {
	// rules has the highest priority first, and among equals the config's order.
	rules []*rule
	names []string
}

func (p *policy) Decide(r *sdk.Request) sdk.Decision {
	var allows []*rule
	var matched, denied []string
	for _, rule := range p.rules {
		if !rule.Match.matches(r) {
			continue
		}
		matched = append(matched, rule.Name)
		if rule.Effect == deny {
			denied = append(denied, rule.Name)
		} else {
			allows = append(allows, rule)
		}
	}

	var d sdk.Decision
	switch use := r.Action.Name == "use" && r.Resource.ID != ""; {
	case len(denied) > 0:
		d = sdk.Deny("denied_by_policy", "denied by the policy "+denied[0])
		d.Denied = denied
	case len(allows) == 0:
		d = sdk.NoRule("no_match", "no policy matches")
	case r.Action.Name == "message":
		d = sdk.Decision{Effect: abi.Allow, Code: "allowed_by_policy", Outputs: outputs(allows, r)}
	case use && r.Resource.Type == "tool":
		d = useTool(allows, r.Resource.ID)
	case use && r.Resource.Type == "credential":
		d = useCredential(allows, r.Resource.ID)
	default:
		d = sdk.NoRule("unknown_action", "the policies speak only of message, and of use on tool/NAME or credential/NAME")
	}
	d.Evaluated, d.Matched = p.names, matched
	return d
}

func useTool(allows []*rule, name string) sdk.Decision {
	allowed, _ := unitedTools(allows)
	byName := allowed.without(everything).match(name)
	var denied []string
	for _, rule := range allows {
		list := rule.Permissions.Tools.Deny
		if list.without(everything).match(name) || list.has(everything) && !byName {
			denied = append(denied, rule.Name)
		}
	}
	switch {
	case len(denied) > 0:
		d := sdk.Deny("tool_denied", "the tool is denied by the policy "+denied[0])
		d.Denied = denied
		return d
	case allowed.match(name):
		return sdk.Allow("tool_allowed")
	default:
		return sdk.NoRule("tool_not_allowed", "no matching policy allows the tool")
	}
}

func useCredential(allows []*rule, name string) sdk.Decision {
	if commonCredentials(allows).match(name) {
		return sdk.Allow("credential_allowed")
	}
	return sdk.NoRule("credential_not_allowed", "the credential is not among those that the matching policies agree on")
}

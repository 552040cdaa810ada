package cli

import (
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/cmd/cortex/internal/render"
	"github.com/cortex-host/cortex/internal/notation"
	"github.com/cortex-host/cortex/sdk/client"
)

func init() { register("", checkCommand) }

func checkCommand(a *app) *cobra.Command {
	q := &cortexv1.CheckRequest{Subject: &cortexv1.Subject{}, Action: &cortexv1.Action{}, Resource: &cortexv1.Resource{}}
	var resource string
	cmd := &cobra.Command{
		Use:   "check --subject S --action A --resource TYPE[/ID]",
		Short: "Ask the rbac policy, and print its answer with the explanation",
		Long: `Ask the rbac policy, whatever the access mode. The exit status is 3 if it denies.

In key=value the value is text, unless it is true, false, or a JSON list or object.
key:=JSON gives any JSON value, such as a number. A repeated key makes a list.`,
		Example: `cortex check --subject kai --action write --resource l1_working_memory --owner kai
cortex check --subject mum --subject-type known --subject-attr relationship=family --action message --resource agent --context channel=sms`,
		RunE: a.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
			q.Resource.Type, q.Resource.Id, _ = strings.Cut(resource, "/")
			answer, err := c.Check(cmd.Context(), q)
			if err != nil {
				return err
			}
			if err := a.printFields(answer, checkExplanation(answer)...); err != nil || answer.GetAllow() {
				return err
			}
			return exitDenied
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&q.Subject.Id, "subject", "", "the `id` of who wants to act (default the caller)")
	flags.StringVar(&q.Subject.Type, "subject-type", "", "the subject's `type` (default agent)")
	flags.Var(attrsValue{&q.Subject.Attributes}, "subject-attr", "an attribute of the subject (repeatable)")
	flags.StringVar(&q.Action.Name, "action", "", "its `name`, such as read or write")
	flags.Var(attrsValue{&q.Action.Attributes}, "action-attr", "an attribute of the action (repeatable)")
	flags.StringVar(&resource, "resource", "", "`TYPE[/ID]`; a node's type is its collection")
	flags.StringVar(&q.Resource.Owner, "owner", "", "the `id` of the resource's owner")
	flags.StringVar(&q.Resource.Namespace, "namespace", "", "the resource's `namespace`")
	flags.Var(attrsValue{&q.Resource.Attributes}, "attr", "an attribute of the resource (repeatable)")
	flags.Var(attrsValue{&q.Context}, "context", "a fact about the request, such as channel=sms (repeatable)")
	flags.BoolVar(&q.DryRun, "dry-run", false, "log it as a trial, and use up no grant")
	required(cmd, "action", "resource")
	return cmd
}

func checkExplanation(r *cortexv1.CheckResponse) []string {
	verdict := "denied"
	switch {
	case !r.GetAllow():
	case len(r.GetGrants()) > 0:
		verdict = "allowed by a grant"
	case r.GetEffect() != "allow":
		verdict = "allowed only because the denial is NOT ENFORCED"
	default:
		verdict = "allowed"
	}
	fields := []string{
		"Decision", verdict, "Effect", r.GetEffect(), "Reason", r.GetReason(), "Code", r.GetCode(),
		"Evaluated", strings.Join(r.GetPoliciesEvaluated(), ", "), "Matched", strings.Join(r.GetPoliciesMatched(), ", "),
		"Denied by", strings.Join(r.GetPoliciesDenied(), ", "), "Grants", strings.Join(r.GetGrants(), ", "),
	}
	outputs := r.GetOutputs().GetFields()
	for _, key := range slices.Sorted(maps.Keys(outputs)) {
		value, _ := render.AppendJSON(nil, outputs[key]) // a message always encodes
		fields = append(fields, "Output", key+" = "+string(value))
	}
	return append(fields, "Policy version", r.GetPolicyVersion(), "Record", r.GetRecordId())
}

// attrsValue is a repeatable flag that fills a Struct.
type attrsValue struct{ p **structpb.Struct }

func (attrsValue) Type() string   { return "key=value" }
func (attrsValue) String() string { return "" }

func (v attrsValue) Set(pair string) error { return notation.AddAttr(v.p, pair) }

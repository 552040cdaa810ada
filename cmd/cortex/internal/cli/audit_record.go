package cli

import (
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

func auditRecordCommand(a *app) *cobra.Command {
	var pairs map[string]string
	var object string
	req := &cortexv1.CreateAuditRecordRequest{Outcome: new(cortexv1.AuditOutcome)}
	cmd := &cobra.Command{
		Use:   "record --operation OP --target T",
		Short: "Add an application's own operation to the log, and print its id",
		Long: `Add a record. The host stamps the caller and the time, and marks the record as
an application's. Details under keys that name secrets are redacted.`,
		Example: `cortex --agent ci audit record --operation deploy.finished --target api --detail commit=4f2a
cortex audit record --operation deploy.finished --target api --status failure --code timeout`,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if req.Details, err = auditDetails(object, pairs); err != nil {
				return err
			}
			svc, err := stub(a, cortexv1.NewAuditServiceClient)
			if err != nil {
				return err
			}
			rec, err := svc.CreateAuditRecord(cmd.Context(), req)
			if err != nil {
				return err
			}
			return a.printResult(auditJSON(rec.GetJson()), "%s", rec.GetId())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&req.Operation, "operation", "", "a dotted `name`, such as deploy.finished")
	flags.StringVar(&req.Target, "target", "", "`what` was acted on")
	choiceFlag(cmd, flags, &req.Outcome.Status, "status", "how it ended", "success", "failure")
	flags.StringVar(&req.Outcome.Code, "code", "", "a stable `name` for the cause of a failure")
	flags.StringVar(&req.Outcome.Reason, "message", "", "the outcome's reason, as `text`; --reason is why the caller acted")
	pairsFlag(cmd, &pairs, "detail", "a detail, as text")
	flags.StringVar(&object, "details", "", "details as a JSON `object`")
	required(cmd, "operation", "target")
	return cmd
}

func auditDetails(object string, pairs map[string]string) (*structpb.Struct, error) {
	details := new(structpb.Struct)
	if object != "" {
		if err := details.UnmarshalJSON([]byte(object)); err != nil {
			// The parser's message quotes the input, which may hold a secret.
			return nil, usagef(`--details is not a JSON object with distinct keys, such as {"attempt": 2}`)
		}
	}
	for key, value := range pairs {
		if details.GetFields()[key] != nil {
			return nil, usagef("%q is in both --detail and --details", key)
		} else if details.Fields == nil {
			details.Fields = map[string]*structpb.Value{}
		}
		details.Fields[key] = structpb.NewStringValue(value)
	}
	return details, nil
}

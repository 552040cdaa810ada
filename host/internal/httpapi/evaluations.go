package httpapi

import (
	"context"
	"net/http"

	"github.com/cortex-host/cortex/abi"
	"github.com/cortex-host/cortex/internal/fault"
)

const (
	maxEvaluations = 1000
	// maxRepeated bounds the defaults times the evaluations, since each
	// evaluation is logged whole: a small request must not make a huge log.
	maxRepeated = 8 << 20
)

type itemError struct {
	Status  int    `json:"status"`
	Message string `json:"message"`
}

// batch is a parsed request to the evaluations endpoint.
type batch struct {
	defaults abi.Request
	items    []abi.Value

	stopOnDeny, stopOnPermit bool
	explain                  bool
}

func parseBatch(body abi.Attrs) (*batch, error) {
	var f fields
	items, _ := f.optional(body, "evaluations", abi.KindList, "an array")
	options, _ := f.object(body, "options")
	b := &batch{items: items.List(), explain: options.Get("explain").Bool()}
	switch semantic, given := f.optional(options, "options.evaluations_semantic", abi.KindString, "a string"); {
	case !given || semantic.Text() == "execute_all":
	case semantic.Text() == "deny_on_first_deny":
		b.stopOnDeny = true
	case semantic.Text() == "permit_on_first_permit":
		b.stopOnPermit = true
	default:
		f.fail("options.evaluations_semantic", "must be execute_all, deny_on_first_deny or permit_on_first_permit")
	}
	for _, item := range b.items {
		if item.Kind() != abi.KindMap {
			f.fail("evaluations", "must hold only objects")
		}
	}
	if f.err != nil {
		return nil, f.err
	}
	if len(b.items) > maxEvaluations {
		return nil, fault.Invalid("evaluations", "has %d entries, and the limit is %d: send smaller batches", len(b.items), maxEvaluations)
	}
	if err := override(&b.defaults, body); err != nil {
		return nil, err
	}
	if len(b.defaults.Append(nil))*len(b.items) > maxRepeated {
		return nil, fault.Invalid("evaluations", "repeat the defaults to more than %d bytes in all: send smaller batches", maxRepeated)
	}
	return b, nil
}

// evaluations asks one at a time, so that what a short circuit skips is not
// logged and spends no grant.
func (a *api) evaluations(ctx context.Context, body abi.Attrs) (any, error) {
	b, err := parseBatch(body)
	if err != nil {
		return nil, err
	}
	if len(b.items) == 0 {
		return a.evaluation(ctx, body)
	}
	answers := make([]decision, 0, len(b.items))
	for _, item := range b.items {
		d, err := a.item(ctx, b, item.Map())
		if err != nil {
			return nil, err
		}
		if answers = append(answers, d); d.Decision && b.stopOnPermit || !d.Decision && b.stopOnDeny {
			break
		}
	}
	return map[string][]decision{"evaluations": answers}, nil
}

// item answers a malformed evaluation with false, as the specification's
// certification scenario requires, and leaves its neighbours be.
func (a *api) item(ctx context.Context, b *batch, object abi.Attrs) (decision, error) {
	v, err := a.decide(ctx, b.defaults, object)
	if err != nil {
		if fault.KindOf(err) != fault.InvalidArgument {
			return decision{}, err
		}
		return decision{Context: &explanation{Error: &itemError{Status: http.StatusBadRequest, Message: err.Error()}}}, nil
	}
	d := decision{Decision: v.Allow}
	// The working group's interop runner compares batch answers whole, so they
	// stay bare unless the gateway has outputs to apply.
	if b.explain || len(v.Decision.Outputs) > 0 {
		d.Context = explain(&v)
	}
	return d, nil
}

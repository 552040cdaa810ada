package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/host/config"
)

const shownGrants = 50

type accessPage struct {
	Form     url.Values
	Trial    *trial
	Requests *cortexv1.ListAccessRequestsResponse
	Grants   *cortexv1.ListGrantsResponse
	Matrix   *cortexv1.RoleMatrix
	Rows     [][]*cortexv1.RoleMatrixCell
}

func (c *console) access(ctx context.Context, r *http.Request) (any, error) {
	p := &accessPage{}
	var errs [4]error
	p.Matrix, errs[0] = c.roles.GetRoleMatrix(ctx, &cortexv1.GetRoleMatrixRequest{
		Roles: names(r.FormValue("roles")), Resources: names(r.FormValue("resources")), Actions: names(r.FormValue("actions")),
		State: strings.TrimSpace(r.FormValue("state")),
	})
	p.Form, p.Rows = r.Form, slices.Collect(slices.Chunk(p.Matrix.GetCells(), max(1, len(p.Matrix.GetResources()))))
	p.Requests, errs[1] = c.requests.ListAccessRequests(ctx, &cortexv1.ListAccessRequestsRequest{PageSize: shownGrants})
	p.Grants, errs[2] = c.grants.ListGrants(ctx, &cortexv1.ListGrantsRequest{PageSize: shownGrants})
	// A trial is logged, so a mere link must not start one.
	if r.Method == http.MethodPost {
		p.Trial, errs[3] = c.try(ctx, r.PostForm)
	}
	return p, errors.Join(errs[:]...)
}

func names(list string) (all []string) {
	for name := range strings.SplitSeq(list, ",") {
		if name = strings.TrimSpace(name); name != "" {
			all = append(all, name)
		}
	}
	return all
}

func (c *console) answer(ctx context.Context, r *http.Request) (string, error) {
	approval := &cortexv1.ApproveAccessRequestRequest{Id: r.PostFormValue("id")}
	switch extent := r.PostFormValue("extent"); {
	case r.PostFormValue("answer") != "approve":
		denied, err := c.requests.DenyAccessRequest(ctx, &cortexv1.DenyAccessRequestRequest{Id: approval.GetId()})
		return fmt.Sprintf("Denied the request of %q.", denied.GetTerms().GetSubject()), err
	case extent == "once":
		approval.Once = true
	case extent == "forever":
		approval.Forever = true
	default:
		life, err := config.ParseDuration(extent)
		if err != nil {
			return "", err
		}
		approval.ExpiresIn = durationpb.New(life)
	}
	approved, err := c.requests.ApproveAccessRequest(ctx, approval)
	return fmt.Sprintf("Approved the request of %q as grant %s.", approved.GetTerms().GetSubject(), short(approved.GetGrantId())), err
}

func (c *console) revoke(ctx context.Context, r *http.Request) (string, error) {
	g, err := c.grants.RevokeGrant(ctx, &cortexv1.RevokeGrantRequest{Id: r.PostFormValue("id")})
	return fmt.Sprintf("Revoked grant %s.", short(g.GetId())), err
}

package registry

import (
	"cmp"
	"context"

	"github.com/cortex-host/cortex/internal/cases"
)

// Test refuses a version that fails a cases file. The file's own top-level
// config is passed over: what must pass is the version that would go live.
func (r *Registry) Test(ctx context.Context, t *Trial, name string, file []byte) error {
	suite, err := cases.Parse(cmp.Or(name, "cases"), file)
	if err != nil {
		return err
	}
	spec, err := r.loader.admit(t)
	if err != nil {
		return err
	}
	return suite.Check(ctx, r.opts.Runtime, spec)
}

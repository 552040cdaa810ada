package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

const shownHistory = 10

type slotView struct {
	Name           string
	Active, Shadow *cortexv1.PluginVersion
	History        *cortexv1.ListPluginHistoryResponse
}

func (c *console) policies(ctx context.Context, _ *http.Request) (any, error) {
	list, err := c.plugins.ListPlugins(ctx, &cortexv1.ListPluginsRequest{})
	if err != nil {
		return nil, err
	}
	slots := []*slotView{{Name: "rbac"}, {Name: "namespace"}, {Name: "eviction"}}
	for _, slot := range slots {
		for _, v := range list.GetPlugins() {
			switch {
			case v.GetSlot() != slot.Name:
			case v.GetState() == "shadow":
				slot.Shadow = v
			default:
				slot.Active = v
			}
		}
		var failed error
		slot.History, failed = c.plugins.ListPluginHistory(ctx, &cortexv1.ListPluginHistoryRequest{Slot: slot.Name, PageSize: shownHistory})
		err = errors.Join(err, failed)
	}
	return slots, err
}

// promote names the version that the page showed, so that it cannot promote a
// shadow that was loaded since.
func (c *console) promote(ctx context.Context, r *http.Request) (string, error) {
	v, err := c.plugins.PromotePlugin(ctx, &cortexv1.PromotePluginRequest{Slot: r.PostFormValue("slot"), Version: r.PostFormValue("version")})
	return nowActive(v), err
}

func (c *console) rollback(ctx context.Context, r *http.Request) (string, error) {
	v, err := c.plugins.RollbackPlugin(ctx, &cortexv1.RollbackPluginRequest{Slot: r.PostFormValue("slot"), Version: r.PostFormValue("version")})
	return nowActive(v), err
}

func (c *console) discard(ctx context.Context, r *http.Request) (string, error) {
	v, err := c.plugins.DiscardShadow(ctx, &cortexv1.DiscardShadowRequest{Slot: r.PostFormValue("slot")})
	return fmt.Sprintf("The %s slot no longer has a shadow.", v.GetSlot()), err
}

func nowActive(v *cortexv1.PluginVersion) string {
	return fmt.Sprintf("The %s slot now runs %s, version %.12s.", v.GetSlot(), v.GetPolicy(), v.GetVersion())
}

package host

import (
	"net/http"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/cortex-host/cortex/abi"
)

// observer hears of calls and decisions.
type observer struct{}

func (observer) RPC(string, codes.Code, time.Duration)              {}
func (observer) Decision(abi.Slot, abi.Effect, bool, time.Duration) {}

func (h *Host) newMetrics() observer { return observer{} }

func (h *Host) newHTTPHandler(grpc.ClientConnInterface) http.Handler { return http.NotFoundHandler() }

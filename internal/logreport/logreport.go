// Package logreport puts the result of verifying the audit log in the API's
// terms, so that a running host and an offline check answer alike. It imports
// storage and the API.
package logreport

import (
	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/storage"
)

// Message returns the answer for the reports of all streams.
func Message(reports []storage.LogReport) *cortexv1.VerifyAuditLogResponse {
	res := &cortexv1.VerifyAuditLogResponse{Ok: true}
	for _, r := range reports {
		stream := &cortexv1.AuditStreamReport{Stream: r.Stream, Records: r.Span.Last + 1 - r.Span.First, Pruned: r.Span.First - 1}
		if p := r.Problem; p != nil {
			res.Ok, stream.Problem, stream.FirstBad, stream.LastBad = false, p.Error(), p.Records.First, p.Records.Last
		}
		res.Streams = append(res.Streams, stream)
	}
	return res
}

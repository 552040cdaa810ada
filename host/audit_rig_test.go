package host_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
)

// auditReader is a client whose own methods fail the test on an error.
type auditReader struct {
	pb.AuditServiceClient
	t *testing.T
}

func auditOn(t *testing.T, conn *grpc.ClientConn) auditReader {
	return auditReader{pb.NewAuditServiceClient(conn), t}
}

// list returns every match, oldest first.
func (a auditReader) list(filter *pb.AuditFilter) (records []*pb.AuditRecord) {
	a.t.Helper()
	for req := (&pb.ListAuditRecordsRequest{Filter: filter, PageSize: 20}); ; {
		page, err := a.ListAuditRecords(a.t.Context(), req)
		graphOK(a.t, err)
		records = append(records, page.GetRecords()...)
		if req.PageToken = page.GetNextPageToken(); req.GetPageToken() == "" {
			slices.Reverse(records)
			return records
		}
	}
}

func (a auditReader) only(filter *pb.AuditFilter) *pb.AuditRecord {
	a.t.Helper()
	records := a.list(filter)
	if len(records) != 1 {
		a.t.Fatalf("{%v} finds %d records, want 1", filter, len(records))
	}
	return records[0]
}

func (a auditReader) operations(filter *pb.AuditFilter) string {
	a.t.Helper()
	var names []string
	for _, r := range a.list(filter) {
		names = append(names, r.GetOperation())
	}
	return strings.Join(names, " ")
}

func (a auditReader) show(id string) *pb.GetAuditRecordResponse {
	a.t.Helper()
	shown, err := a.GetAuditRecord(a.t.Context(), &pb.GetAuditRecordRequest{Id: id})
	graphOK(a.t, err)
	return shown
}

func (a auditReader) add(operation string, details map[string]any) (*pb.AuditRecord, error) {
	return a.CreateAuditRecord(a.t.Context(), &pb.CreateAuditRecordRequest{Operation: operation, Target: "api", Details: auditStruct(a.t, details)})
}

func (a auditReader) verifies(checkpoints ...string) {
	a.t.Helper()
	res, err := a.VerifyAuditLog(a.t.Context(), &pb.VerifyAuditLogRequest{Checkpoints: checkpoints})
	if graphOK(a.t, err); !res.GetOk() {
		a.t.Fatal(res)
	}
}

func auditStruct(t *testing.T, fields map[string]any) *structpb.Struct {
	t.Helper()
	s, err := structpb.NewStruct(fields)
	graphOK(t, err)
	return s
}

func auditWant[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

package host_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/sdk/client"
)

// accessHost is a real host whose clock moves only when told to, with the
// operator's clients at hand.
type accessHost struct {
	*hosttest.Host
	t       *testing.T
	elapsed atomic.Int64
}

// accessMonday is when an accessHost starts.
var accessMonday = time.Date(2030, 1, 7, 12, 0, 0, 0, time.UTC)

func accessStart(t *testing.T, config string, files map[string]string) *accessHost {
	t.Helper()
	h := &accessHost{t: t}
	now := func() time.Time { return accessMonday.Add(time.Duration(h.elapsed.Load())) }
	h.Host = hosttest.Start(t, hosttest.Options{Config: config, Files: files, Now: now})
	return h
}

func (h *accessHost) pass(d time.Duration) { h.elapsed.Add(int64(d)) }

func (h *accessHost) tokens() cortexv1.TokenServiceClient {
	return cortexv1.NewTokenServiceClient(h.Operator())
}

func (h *accessHost) roles() cortexv1.RoleServiceClient {
	return cortexv1.NewRoleServiceClient(h.Operator())
}

func (h *accessHost) grants() cortexv1.GrantServiceClient {
	return cortexv1.NewGrantServiceClient(h.Operator())
}

func (h *accessHost) requests() cortexv1.RequestServiceClient {
	return cortexv1.NewRequestServiceClient(h.Operator())
}

func (h *accessHost) token(agent string, decide bool) string {
	h.t.Helper()
	return accessOK(h.tokens().CreateToken(h.t.Context(), &cortexv1.CreateTokenRequest{Agent: agent, Decide: decide}))(h.t).GetSecret()
}

func (h *accessHost) assign(subject string, roles ...string) {
	h.t.Helper()
	for _, role := range roles {
		accessOK(h.roles().AssignRole(h.t.Context(), &cortexv1.AssignRoleRequest{Subject: subject, Role: role}))(h.t)
	}
}

func (h *accessHost) disable(subject string, disabled bool) {
	h.t.Helper()
	accessOK(h.roles().SetSubjectDisabled(h.t.Context(), &cortexv1.SetSubjectDisabledRequest{Subject: subject, Disabled: disabled}))(h.t)
}

func (h *accessHost) grant(terms *cortexv1.GrantTerms, once bool, life *durationpb.Duration) string {
	h.t.Helper()
	return accessOK(h.grants().CreateGrant(h.t.Context(), &cortexv1.CreateGrantRequest{Terms: terms, Once: once, ExpiresIn: life}))(h.t).GetId()
}

func (h *accessHost) sweep() {
	h.t.Helper()
	accessOK(cortexv1.NewHostServiceClient(h.Operator()).Sweep(h.t.Context(), &cortexv1.SweepRequest{}))(h.t)
}

// node makes a node as the operator.
func (h *accessHost) node(n *cortexv1.Node) string {
	h.t.Helper()
	n.Kind, n.Title = "fact", "a fact"
	return accessOK(cortexv1.NewGraphServiceClient(h.Operator()).CreateNode(h.t.Context(), &cortexv1.CreateNodeRequest{Node: n}))(h.t).GetId()
}

func (h *accessHost) get(agent, id string) error {
	_, err := cortexv1.NewGraphServiceClient(h.Agent(agent)).GetNode(h.t.Context(), &cortexv1.GetNodeRequest{Id: id})
	return err
}

func (h *accessHost) check(req *cortexv1.CheckRequest) *cortexv1.CheckResponse {
	h.t.Helper()
	return accessOK(cortexv1.NewCheckServiceClient(h.Operator()).Check(h.t.Context(), req))(h.t)
}

func (h *accessHost) allows(subject, action, resource string) bool {
	h.t.Helper()
	return h.check(accessQuestion(subject, action, resource)).GetAllow()
}

func accessQuestion(subject, action, resource string) *cortexv1.CheckRequest {
	kind, id, _ := strings.Cut(resource, "/")
	return &cortexv1.CheckRequest{
		Subject: &cortexv1.Subject{Id: subject}, Action: &cortexv1.Action{Name: action}, Resource: &cortexv1.Resource{Type: kind, Id: id},
	}
}

func accessTerms(subject, action, resource string) *cortexv1.GrantTerms {
	return &cortexv1.GrantTerms{Subject: subject, Actions: strings.Split(action, ","), Resources: []string{resource}}
}

func accessStruct(t *testing.T, fields map[string]any) *structpb.Struct {
	t.Helper()
	return accessOK(structpb.NewStruct(fields))(t)
}

// accessOwner creates a node and returns its owner, which is who the host
// took the caller for.
func accessOwner(ctx context.Context, conn grpc.ClientConnInterface, headers ...string) (string, error) {
	ctx = metadata.AppendToOutgoingContext(ctx, headers...)
	n, err := cortexv1.NewGraphServiceClient(conn).CreateNode(ctx, &cortexv1.CreateNodeRequest{Node: &cortexv1.Node{Kind: "fact", Title: "mine"}})
	return n.GetOwner(), err
}

// accessOK is used as accessOK(call())(t), and fails the test on an error.
func accessOK[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func accessErr[T any](_ T, err error) error { return err }

func accessWant(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if s := status.Convert(err); s.Code() != code || !strings.Contains(s.Message(), text) {
		t.Errorf("got %v, want %v with %q", err, code, text)
	}
}

// accessRecord is the part of an audit record that these tests look at.
type accessRecord struct {
	ID, Stream, Operation, Target, Reason string
	Actor                                 struct {
		ID, Kind string
		Roles    []string
	}
	Outcome     struct{ Status, Code string }
	PeerAddress string `json:"peer_address"`
	RequestID   string `json:"request_id"`
	Details     map[string]any
	Decision    struct {
		Grants  []string
		Request json.RawMessage
	}
	text string
}

// accessLog exports the records of an operation, or all, oldest first.
func accessLog(ctx context.Context, conn grpc.ClientConnInterface, operation string) (records []accessRecord, err error) {
	stream, err := cortexv1.NewAuditServiceClient(conn).ExportAuditRecords(ctx, &cortexv1.ExportAuditRecordsRequest{Filter: &cortexv1.AuditFilter{Operation: operation}})
	if err != nil {
		return nil, err
	}
	for batch, err := range client.Received(stream.Recv) {
		if err != nil {
			return nil, err
		}
		for _, text := range batch.GetRecords() {
			r := accessRecord{text: text}
			if err := json.Unmarshal([]byte(text), &r); err != nil {
				return nil, err
			}
			records = append(records, r)
		}
	}
	return records, nil
}

func (h *accessHost) records(operation string) []accessRecord {
	h.t.Helper()
	return accessOK(accessLog(h.t.Context(), h.Operator(), operation))(h.t)
}

type accessReply struct {
	status int
	header http.Header
	body   string
}

// accessHTTP posts JSON, or gets if there is no body. Headers are name and value in turn.
func accessHTTP(t *testing.T, via *http.Client, url, body string, headers ...string) accessReply {
	t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	r := accessOK(http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body)))(t)
	r.Close = true
	r.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		if r.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			r.Host = headers[i+1]
		}
	}
	reply, err := via.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	text, err := io.ReadAll(reply.Body)
	if err := errors.Join(err, reply.Body.Close()); err != nil {
		t.Fatal(err)
	}
	return accessReply{reply.StatusCode, reply.Header, strings.TrimSpace(string(text))}
}

func (h *accessHost) http(path, body string, headers ...string) accessReply {
	h.t.Helper()
	return accessHTTP(h.t, http.DefaultClient, h.HTTPURL+path, body, headers...)
}

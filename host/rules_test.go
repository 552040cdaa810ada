package host_test

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/known/emptypb"

	pb "github.com/cortex-host/cortex/abi/cortexv1"
	"github.com/cortex-host/cortex/internal/hosttest"
	"github.com/cortex-host/cortex/internal/testkit"
)

// TestEveryRPCDeclaresAndGetsItsAccessRule asks the server what it serves, so
// that no service can be added past it.
func TestEveryRPCDeclaresAndGetsItsAccessRule(t *testing.T) {
	open, locked := hosttest.Start(t, hosttest.Options{}), hosttest.Start(t, hosttest.Options{Config: "[auth]\nmode = \"token\"\n"})
	stream, err := grpc_reflection_v1.NewServerReflectionClient(locked.Agent("")).ServerReflectionInfo(t.Context())
	graphOK(t, err)
	graphOK(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}))
	listed, err := stream.Recv()
	graphOK(t, err)
	graphOK(t, stream.CloseSend())

	call := func(conn *grpc.ClientConn, path string) error {
		stream, err := conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, path)
		graphOK(t, err)
		_ = stream.SendMsg(&emptypb.Empty{}) // RecvMsg has the outcome
		_ = stream.CloseSend()
		return stream.RecvMsg(&emptypb.Empty{})
	}
	var served []string
	for _, service := range listed.GetListServicesResponse().GetService() {
		if strings.HasPrefix(service.GetName(), "grpc.") {
			continue
		}
		served = append(served, service.GetName())
		found, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(service.GetName()))
		graphOK(t, err)
		methods := found.(protoreflect.ServiceDescriptor).Methods()
		for i := range methods.Len() {
			path := fmt.Sprintf("/%s/%s", service.GetName(), methods.Get(i).Name())
			t.Run(path[len("/cortex.v1."):], func(t *testing.T) {
				switch proto.GetExtension(methods.Get(i).Options(), pb.E_Access) {
				case pb.Access_ACCESS_UNSPECIFIED:
					t.Error("declares no access rule")
				case pb.Access_ACCESS_OPERATOR:
					graphFails(t, call(open.Agent("ann"), path), codes.PermissionDenied, "only the operator")
				}
				graphFails(t, call(locked.Agent("ann"), path), codes.Unauthenticated, "")
			})
		}
	}
	protoregistry.GlobalFiles.RangeFilesByPackage("cortex.v1", func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			if name := string(file.Services().Get(i).FullName()); !slices.Contains(served, name) {
				t.Errorf("%s is declared and not served", name)
			}
		}
		return true
	})
}

func TestHealthNeedsNoTokenAndAWatcherDoesNotHoldUpAStop(t *testing.T) {
	h := hosttest.Start(t, hosttest.Options{Config: "[auth]\nmode = \"token\"\n[server]\ndrain_timeout = \"24h\"\n"})
	health := grpc_health_v1.NewHealthClient(h.Agent(""))
	now, err := health.Check(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: "cortex.v1.GraphService"})
	if err != nil || now.GetStatus() != grpc_health_v1.HealthCheckResponse_SERVING {
		t.Errorf("health is %v, %v", now, err)
	}
	watch, err := health.Watch(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	graphOK(t, err)
	_, err = watch.Recv()
	graphOK(t, err)
	mirror, err := grpc_reflection_v1.NewServerReflectionClient(h.Agent("")).ServerReflectionInfo(t.Context())
	graphOK(t, err)
	graphOK(t, mirror.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}))
	_, err = mirror.Recv()
	graphOK(t, err)
	h.Stop()
	if _, err := mirror.Recv(); err == nil {
		t.Error("a stream outlived the host")
	}
}

func TestAnOperatorWhoHangsUpIsStillOnRecord(t *testing.T) {
	r := startGraph(t, "")
	// More than gRPC buffers, and of nothing that compresses.
	for range 4 {
		r.op.create(&pb.Node{Title: "n", Body: gateNoise(1 << 20)})
	}
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	stream, err := pb.NewBackupServiceClient(r.Operator()).Backup(ctx, &pb.BackupRequest{})
	graphOK(t, err)
	_, err = stream.Recv()
	graphOK(t, err)
	hangUp()
	testkit.Eventually(t, "the backup is on record", func() bool {
		return len(r.records(&pb.AuditFilter{Target: pb.BackupService_Backup_FullMethodName}))+len(r.records(&pb.AuditFilter{Operation: "backup.created"})) == 1
	})
}

func gateNoise(size int) string {
	noise := make([]byte, size*3/4)
	_, _ = rand.Read(noise) // it never fails
	return base64.StdEncoding.EncodeToString(noise)
}

package grpcapi

import (
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/cortex-host/cortex/abi/cortexv1"
)

// rule is what the interceptors know of an RPC. The zero rule admits nobody.
type rule struct {
	access cortexv1.Access
	// lookup marks an RPC that only reads, and passes no gate that would log it.
	lookup bool
}

// declaredRules reads the access option of every cortex.v1 RPC.
func declaredRules() map[string]rule {
	rules := map[string]rule{}
	protoregistry.GlobalFiles.RangeFilesByPackage("cortex.v1", func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				method := service.Methods().Get(j)
				access, _ := proto.GetExtension(method.Options(), cortexv1.E_Access).(cortexv1.Access)
				name := string(method.Name())
				rules["/"+string(service.FullName())+"/"+name] = rule{
					access: access,
					lookup: access != cortexv1.Access_ACCESS_GATED && (strings.HasPrefix(name, "List") || strings.HasPrefix(name, "Get")),
				}
			}
		}
		return true
	})
	return rules
}

// public reports whether anyone may call a method. Health and reflection tell
// nothing of the store.
func public(method string) bool {
	return strings.HasPrefix(method, "/grpc.health.v1.") || strings.HasPrefix(method, "/grpc.reflection.")
}

// endless reports whether a stream lasts until its client leaves, so that a
// stopping host must end it.
func endless(method string) bool {
	return public(method) || strings.Contains(method, "/Tail")
}

// diagnostic reports whether the operator may call a method while the host is not ready.
func diagnostic(method string) bool {
	return method == cortexv1.HostService_GetStatus_FullMethodName || strings.HasPrefix(method, "/cortex.v1.AuditService/")
}

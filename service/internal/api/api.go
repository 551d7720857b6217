// Package api holds what the server's APIs share.
package api

import (
	"cmp"
	"log/slog"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/resolver"
)

// Service is one RPC service, ready to be guarded and mounted.
type Service struct {
	Descriptor protoreflect.ServiceDescriptor
	// Register adds the service's resolvers. It may be nil.
	Register func(scope *resolver.Scope) error
	// CheckLimits is for the requests that the engine does not check. It may be nil.
	CheckLimits func(request proto.Message) error
	// IsPlainlyValid spares validation for a request that is sure to pass. It may be nil.
	IsPlainlyValid func(request proto.Message) bool
	NewHandler     func(options ...connect.HandlerOption) (string, http.Handler)
}

// Route is one plain HTTP route, ready to be guarded and mounted.
type Route struct {
	// Pattern is as for [http.ServeMux].
	Pattern string
	Resolve interceptor.RouteResolver
	// Public routes are not guarded.
	Public  bool
	Handler http.Handler
}

// Backend is what the handlers work with.
type Backend struct {
	Live     *snapshot.Live
	Engine   *engine.Engine
	Verifier *identity.Verifier
	// Replica is nil if the objects come from the policy folder.
	Replica *replica.Replica
	Limits  limits.Limits
	// DefaultTenant may be empty.
	DefaultTenant string
	// RefuseCrossTenantGrants is as in [admin.Tx].
	RefuseCrossTenantGrants bool
	Logger                  *slog.Logger
}

// Reason returns a decision's reason, or nil if it has none. It holds only
// the code unless the caller has asked for an explanation and is allowed one.
func Reason(verdict decision.Decision, explain bool) *posternv1.Reason {
	if verdict.Code == "" {
		return nil
	}
	reason := &posternv1.Reason{Code: string(verdict.Code)}
	if explain {
		reason.Rule, reason.Source, reason.Path = verdict.Rule, verdict.Source(), verdict.Path
		reason.Detail = cmp.Or(verdict.Detail, verdict.Source())
		for _, miss := range verdict.Nearest {
			reason.Nearest = append(reason.Nearest, &posternv1.Miss{Rule: miss.Rule, Source: miss.Source(), Missed: miss.Missed})
		}
	}
	return reason
}

// Package api holds what the server's APIs share.
package api

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/entities"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/policy/replica"
	"github.com/postern-authz/postern/resolver"
)

// revisionWait is how long a call may wait for its min_revision.
const revisionWait = 5 * time.Second

// Service is one RPC service, ready to be guarded and mounted.
type Service struct {
	Descriptor protoreflect.ServiceDescriptor
	// Register adds the service's resolvers. It may be nil.
	Register func(scope *resolver.Scope) error
	// CheckLimits runs before validation, whose cost grows with the request. It may be nil.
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
	Live     *decide.Live
	Entities *entities.Resolver
	// Replica is nil if the objects come from the policy folder.
	Replica *replica.Replica
	Limits  limits.Limits
	// DefaultTenant may be empty.
	DefaultTenant string
	Logger        *slog.Logger
}

// Snapshot returns the policy in force, once it has reached minRevision.
func (b *Backend) Snapshot(ctx context.Context, minRevision uint64) (*decide.Snapshot, error) {
	if snapshot := b.Live.Snapshot(); snapshot.Revision >= minRevision {
		return snapshot, nil
	}
	ctx, cancel := context.WithTimeout(ctx, revisionWait)
	defer cancel()
	snapshot, err := b.Live.Await(ctx, minRevision)
	if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable,
			fmt.Errorf("min_revision is %d, but this server is still at revision %d", minRevision, b.Live.Snapshot().Revision))
	}
	return snapshot, nil
}

// Reason returns a decision's reason, or nil if it has none. Only the code is
// told to a caller that has not asked, and been allowed, to have it explained.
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

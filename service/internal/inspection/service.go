// Package inspection shows what a running server has loaded and decided, as far
// as the caller may read it.
package inspection

import (
	"context"
	"errors"
	"net/http"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

var (
	readRules     = resolver.Resource{ResourceType: "guard.rule", Action: admin.Read}
	readRevision  = resolver.Resource{ResourceType: "policy.revision", Action: admin.Read}
	readDecisions = resolver.Resource{ResourceType: "audit.decision", Action: admin.Read}
)

// Server is what the service shows besides the policy.
type Server struct {
	Recent *Recent
	// ReloadErr returns why the policy folder's content is not in force, or nil.
	ReloadErr func() error
	// Shadowed reports whether there is a candidate policy.
	Shadowed bool
}

type handler struct {
	*api.Backend
	Server

	// A write to a store makes a new snapshot, but leaves the guard's policy as it is.
	lines          memo[casbin.Policy, []line]
	matrices       memo[casbin.Policy, *analysis.Matrix]
	ruleFindings   memo[casbin.Policy, []analysis.Finding]
	objectFindings memo[snapshot.Snapshot, []analysis.ObjectFinding]
}

// New returns postern.v1.InspectionService.
func New(backend *api.Backend, server Server) api.Service {
	handler := &handler{Backend: backend, Server: server}
	return api.Service{
		Descriptor: posternv1.File_postern_v1_inspection_service_proto.Services().Get(0),
		Register: func(scope *resolver.Scope) error {
			return errors.Join(
				resolver.Func(scope, "GetStatus", handler.admitReader),
				resolver.Func(scope, "ListFindings", handler.admitReader),
				resolver.Func(scope, "ListRules", admitRuleSet),
				resolver.Func(scope, "GetMatrix", admitRuleSet),
				resolver.Func(scope, "Suggest", handler.admitReader),
			)
		},
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewInspectionServiceHandler(handler, options...)
		},
	}
}

// admitReader admits a caller that may read anything that the service shows.
func (h *handler) admitReader(ctx context.Context, request proto.Message, authz *resolver.AuthzContext) error {
	if ruleSetOf(request) != "" {
		return admitRuleSet(ctx, request, authz)
	}
	view := api.View(ctx, h.Live.Snapshot())
	for _, resource := range []resolver.Resource{readRevision, readRules, readDecisions} {
		if view.Allows(resource) {
			authz.SetResources(resource)
			return nil
		}
	}
	// Otherwise the guard decides on what the method declares, and refuses that.
	if admission, admitted := view.Admission(models.Kinds, admin.Read); admitted {
		authz.SetResources(admission)
		authz.List = true
	}
	return nil
}

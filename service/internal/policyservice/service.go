// Package policyservice administers the objects of every model, as bundles.
package policyservice

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

var (
	applyOperation api.Operation[*posternv1.ApplyRequest, *posternv1.ApplyResponse] = apply
	getOperation   api.Operation[*posternv1.GetRequest, *posternv1.GetResponse]     = get
)

type handler struct {
	*api.Backend

	listings *listingCache
}

// New returns postern.v1.PolicyService.
func New(backend *api.Backend) api.Service {
	handler := handler{backend, &listingCache{byKind: map[*catalog.Kind]*listing{}}}
	return api.Service{
		Descriptor: posternv1.File_postern_v1_policy_service_proto.Services().Get(0),
		Register:   handler.register,
		NewHandler: func(options ...connect.HandlerOption) (string, http.Handler) {
			return posternv1connect.NewPolicyServiceHandler(handler, options...)
		},
	}
}

func (h handler) register(scope *resolver.Scope) error {
	return errors.Join(
		resolver.Func(scope, "Apply", h.resolveApply),
		resolver.Func(scope, "Get", getOperation.Resolver(h.Backend)),
		// What a stream of parts needs is known only at its end, and is authorized then.
		resolver.Func(scope, "ApplyStream", h.admit(writeActions...)),
		resolver.Func(scope, "List", h.admit(admin.Read)),
		resolver.Func(scope, "Export", h.admit(admin.Read)),
		resolver.Func(scope, "Watch", h.admit(admin.Read)),
	)
}

// admit returns a resolver that admits a caller if it could take one of the actions on some object that the request is about.
func (h handler) admit(actions ...string) func(context.Context, proto.Message, *resolver.AuthzContext) error {
	return func(ctx context.Context, request proto.Message, authz *resolver.AuthzContext) error {
		kinds, err := kindsOf(request)
		if err != nil {
			kinds = models.Kinds // The handler will say what is wrong.
		}
		admission, _ := api.View(ctx, h.Live.Snapshot()).Admission(kinds, actions...)
		authz.SetResources(admission)
		authz.List = true
		if _, streams := request.(*posternv1.ApplyStreamRequest); streams {
			authz.Loaded = guardhook.Explanation(cannotWrite)
		}
		return nil
	}
}

// kindsOf returns the kinds that a request is about, in their usual order.
func kindsOf(message proto.Message) ([]*catalog.Kind, error) {
	var names []string
	switch request := message.(type) {
	case interface{ GetKind() string }:
		names = []string{request.GetKind()}
	case interface{ GetKinds() []string }:
		names = request.GetKinds()
	}
	for _, name := range names {
		if _, err := kindNamed(name); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(slices.Clone(models.Kinds), func(kind *catalog.Kind) bool {
		return len(names) > 0 && !slices.Contains(names, kind.Name)
	}), nil
}

func kindNamed(name string) (*catalog.Kind, error) {
	kind, err := models.KindNamed(name)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	return kind, nil
}

// find returns the object that a request names, and if there is none requires the action in the scope that its key implies.
func find(tx *admin.Tx, action string, name *posternv1.ObjectName) (*catalog.Kind, string, proto.Message, error) {
	kind, err := kindNamed(name.GetKind())
	if err != nil {
		return nil, "", nil, err
	}
	key, object, found := tx.Find(kind, action, name.GetKey())
	if !found {
		return nil, "", nil, notFound(catalog.ID{Kind: kind.Name, Key: key})
	}
	return kind, key, object, nil
}

func notFound(id catalog.ID) error {
	return connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no %s", id))
}

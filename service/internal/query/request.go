package query

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/engine/wire"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

func register(scope *resolver.Scope) error {
	return errors.Join(
		api.Translate(scope, "ListResources", resourcesQuery),
		api.Translate(scope, "ListSubjects", subjectsQuery),
		api.Translate(scope, "ListActions", actionsQuery),
		api.Translate(scope, "GetFilter", filterQuery),
	)
}

func resourcesQuery(_ context.Context, request *posternv1.ListResourcesRequest) *engine.Query {
	scope := model.PolicyScope{Model: request.GetModel(), Tenant: request.GetTenant(), Application: request.GetApplication()}
	among := model.Resource{PolicyScope: scope, Type: request.GetType()}
	query := listQuery(request, among)
	query.Subject, query.Question.Action = entityOf(request.GetSubject()), request.GetAction()
	if among.Model != apps.Name {
		query.Scope = model.PolicyScope{Model: among.Model} // No other model has tenants, so a right on one must not admit the caller.
	}
	return query
}

func subjectsQuery(_ context.Context, request *posternv1.ListSubjectsRequest) *engine.Query {
	query := listQuery(request, resourceOf(request.GetResource()))
	query.Question.Action = request.GetAction()
	return query
}

func actionsQuery(ctx context.Context, request *posternv1.ListActionsRequest) *engine.Query {
	query := listQuery(request, resourceOf(request.GetResource()))
	query.Subject = entityOf(request.GetSubject())
	query.Question.CallerClientID, query.Question.Fulfillable = api.Caller(ctx).ClientID, request.GetFulfillableObligationFqns()
	return query
}

func filterQuery(_ context.Context, request *posternv1.GetFilterRequest) *engine.Query {
	resource := guard.ResourceOf(&posternv1.TypedResource{Type: request.GetType(), RuleSet: request.GetRuleSet()})
	return &engine.Query{
		Scope: resource.PolicyScope, Subject: entityOf(request.GetSubject()), Question: model.Question{Action: request.GetAction()},
		Resource: resource, MinRevision: request.GetMinRevision(),
	}
}

// listRequest is what the requests for lists have in common.
type listRequest interface {
	GetContext() *structpb.Struct
	GetMinRevision() uint64
	GetPageSize() uint32
	GetPageToken() string
}

func listQuery(request listRequest, resource model.Resource) *engine.Query {
	return &engine.Query{
		Scope: resource.PolicyScope, Question: model.Question{Context: request.GetContext()}, Resource: resource,
		MinRevision: request.GetMinRevision(), Page: paging.Page{Size: int(request.GetPageSize()), Token: request.GetPageToken()},
	}
}

// entityOf ignores the roles and properties beside a token, which [checkSubject] refuses.
func entityOf(subject *posternv1.QuerySubject) engine.Entity {
	var named engine.Entity
	switch form := subject.GetIdentifier().(type) {
	case *posternv1.QuerySubject_Principal:
		named = engine.Principal(form.Principal)
	case *posternv1.QuerySubject_UserName:
		named = wire.User(form.UserName)
	case *posternv1.QuerySubject_ClientId:
		named = wire.Client(form.ClientId)
	case *posternv1.QuerySubject_EmailAddress:
		named = engine.Email(form.EmailAddress)
	case *posternv1.QuerySubject_Claims:
		packed, _ := anypb.New(form.Claims) // They have just been decoded. Nil claims would be refused.
		named = engine.PackedClaims(packed)
	case *posternv1.QuerySubject_Identity_:
		given := form.Identity
		named = &engine.Identity{Principal: given.GetPrincipal(), ClientID: given.GetClientId(), Roles: given.GetRoles(), Claims: given.GetClaims()}
	default:
		if subject.GetWithRequestToken() {
			return engine.RequestToken{}
		}
		return engine.Token(subject.GetToken())
	}
	return engine.Assuming(named, subject.GetRoles(), subject.GetProperties())
}

func checkSubject(subject *posternv1.QuerySubject) error {
	isToken := subject.GetWithRequestToken() || subject.GetToken() != ""
	if isToken && (len(subject.GetRoles()) > 0 || subject.GetProperties() != nil) {
		return connect.NewError(connect.CodeInvalidArgument, errors.New("a token takes no further roles or properties; name the subject instead"))
	}
	return nil
}

// resourceOf returns the zero resource for one of no known kind.
func resourceOf(resource *posternv1.QueryResource) model.Resource {
	switch kind := resource.GetResource().(type) {
	case *posternv1.QueryResource_AttributeValues_:
		return abac.ValuesResource(kind.AttributeValues.GetFqns())
	case *posternv1.QueryResource_RegisteredResourceValueFqn:
		return abac.RegisteredResource(kind.RegisteredResourceValueFqn)
	case *posternv1.QueryResource_Typed:
		return guard.ResourceOf(kind.Typed)
	case *posternv1.QueryResource_Frn:
		return iam.Resource(kind.Frn)
	case *posternv1.QueryResource_Object:
		return relations.Resource(kind.Object)
	case *posternv1.QueryResource_App:
		return apps.ResourceOf(kind.App)
	default:
		return model.Resource{}
	}
}

package query

import (
	"cmp"
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/gen/entity"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

// The parts that several requests have.
type (
	aboutSubject interface {
		GetSubject() *posternv1.QuerySubject
		GetMinRevision() uint64
	}
	aboutResource interface {
		GetResource() *posternv1.QueryResource
	}
	paged interface {
		GetContext() *structpb.Struct
		GetPageSize() uint32
		GetPageToken() string
	}
)

func register(scope *resolver.Scope) error {
	return errors.Join(
		resolver.Func(scope, "ListResources", resolve),
		resolver.Func(scope, "ListSubjects", resolve),
		resolver.Func(scope, "ListActions", resolve),
		resolver.Func(scope, "GetFilter", resolve),
	)
}

func resolve(ctx context.Context, message proto.Message, authz *resolver.AuthzContext) error {
	var topic api.Topic
	switch request := message.(type) {
	case *posternv1.ListResourcesRequest:
		topic.Topic = collectionOf(request).Topic()
	case *posternv1.GetFilterRequest:
		topic.Topic = decide.Typed{}.Topic()
	case aboutResource:
		if resource := resourceOf(request.GetResource()); resource != nil {
			topic.Topic = resource.Topic()
		}
	}
	if request, ok := message.(aboutSubject); ok {
		topic.Self = isCaller(ctx, request.GetSubject())
	}
	authz.Dimensions = topic.Dimensions()
	return nil
}

func (h handler) checkLimits(message proto.Message) error {
	var (
		facts    *structpb.Struct
		resource *posternv1.QueryResource
	)
	if request, ok := message.(paged); ok {
		facts = request.GetContext()
	}
	if request, ok := message.(aboutResource); ok {
		resource = request.GetResource()
	}
	return cmp.Or(
		limits.Check(len(resource.GetAttributeValues().GetFqns()), h.Limits.FQNsPerResource, "FQNs per resource"),
		h.Limits.CheckNesting("a resource's attributes", resource.GetApp().GetAttributes()),
		h.Limits.CheckNesting("the context", facts),
	)
}

// open returns the snapshot for a request, and its subject as that resolves it.
func (h handler) open(ctx context.Context, request aboutSubject) (*decide.Snapshot, *decide.Entity, error) {
	snapshot, err := h.Snapshot(ctx, request.GetMinRevision())
	if err != nil {
		return nil, nil, err
	}
	var resolved *decide.Entity
	batch, subject := h.Entities.NewBatch(snapshot), request.GetSubject()
	named, err := entityOf(subject)
	switch {
	case err != nil:
		return nil, nil, connect.NewError(connect.CodeInvalidArgument, err)
	case named.GetEntityType() != nil:
		resolved = batch.Entity(named)
	case len(subject.GetRoles()) > 0 || subject.GetProperties() != nil:
		return nil, nil, connect.NewError(connect.CodeInvalidArgument, errors.New("a token takes no further roles or properties; name the subject instead"))
	case subject.GetWithRequestToken():
		resolved = batch.Caller(api.Caller(ctx))
	default:
		resolved = batch.Token(ctx, subject.GetToken())
	}
	return snapshot, resolved, batch.Resolve(ctx)
}

// entityOf returns a subject as the decision API has it. For a token, that has no type.
func entityOf(subject *posternv1.QuerySubject) (*entity.Entity, error) {
	named := &entity.Entity{Roles: subject.GetRoles(), Properties: subject.GetProperties()}
	switch form := subject.GetIdentifier().(type) {
	case *posternv1.QuerySubject_Principal:
		named.EntityType = &entity.Entity_Principal{Principal: form.Principal}
	case *posternv1.QuerySubject_UserName:
		named.EntityType = &entity.Entity_UserName{UserName: form.UserName}
	case *posternv1.QuerySubject_EmailAddress:
		named.EntityType = &entity.Entity_EmailAddress{EmailAddress: form.EmailAddress}
	case *posternv1.QuerySubject_ClientId:
		named.EntityType = &entity.Entity_ClientId{ClientId: form.ClientId}
	case *posternv1.QuerySubject_Claims:
		packed, err := anypb.New(form.Claims)
		if err != nil {
			return nil, err
		}
		named.EntityType = &entity.Entity_Claims{Claims: packed}
	}
	return named, nil
}

func isCaller(ctx context.Context, subject *posternv1.QuerySubject) bool {
	named, err := entityOf(subject)
	return subject.GetWithRequestToken() || api.IsCallerToken(ctx, subject.GetToken()) || err == nil && api.NamesCaller(ctx, named)
}

// resourceOf returns nil for a resource of no known kind.
func resourceOf(resource *posternv1.QueryResource) decide.Resource {
	switch kind := resource.GetResource().(type) {
	case *posternv1.QueryResource_AttributeValues_:
		return decide.AttributeValues(kind.AttributeValues.GetFqns())
	case *posternv1.QueryResource_RegisteredResourceValueFqn:
		return decide.Registered(kind.RegisteredResourceValueFqn)
	case *posternv1.QueryResource_Typed:
		return decide.Typed{Type: kind.Typed.GetType(), Dimensions: kind.Typed.GetDimensions()}
	case *posternv1.QueryResource_Frn:
		return decide.FRN(kind.Frn)
	case *posternv1.QueryResource_Object:
		return decide.Object(kind.Object)
	case *posternv1.QueryResource_App:
		return decide.App{AppResource: kind.App}
	default:
		return nil
	}
}

func collectionOf(request *posternv1.ListResourcesRequest) decide.Collection {
	return decide.Collection{Model: request.GetModel(), Type: request.GetType(), Tenant: request.GetTenant(), RegisteredOnly: request.GetRegisteredOnly()}
}

func pageOf(request paged) decide.Page {
	return decide.Page{Size: int(request.GetPageSize()), Token: request.GetPageToken()}
}

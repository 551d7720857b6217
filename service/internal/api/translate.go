package api

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/resolver"
)

// NotResolved returns the error of a handler whose resolver has not run.
func NotResolved() error {
	return connect.NewError(connect.CodeInternal, errors.New("the call was not resolved"))
}

// Translate registers the resolver of a method that the engine answers. The request is
// translated once: the guard admits the result, and the handler gets it from [Translated].
// That happens before validation, so translate must accept any message.
func Translate[Message proto.Message, Request engine.Request](scope *resolver.Scope, method string, translate func(context.Context, Message) Request) error {
	return resolver.Func(scope, method, func(ctx context.Context, message Message, authz *resolver.AuthzContext) error {
		request := translate(ctx, message)
		authz.SetResources(Needs(ctx, authz.ResourceType, request)...)
		authz.Loaded = request
		return nil
	})
}

// Translated returns what the method's resolver made of the request.
func Translated[Request engine.Request](ctx context.Context) (Request, error) {
	request, ok := interceptor.Loaded[Request](ctx)
	if !ok {
		return request, NotResolved()
	}
	return request, nil
}

// Decide answers the call that the method's resolver made, and returns it too.
func (b *Backend) Decide(ctx context.Context) (*engine.Call, engine.Result, error) {
	call, err := Translated[*engine.Call](ctx)
	if err != nil {
		return nil, engine.Result{}, err
	}
	result, err := b.Engine.Decide(ctx, call)
	return call, result, err
}

package evaluation

import (
	"context"
	"errors"
	"maps"
	"mime"
	"net/http"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

// The guard's resource types for decisions and for searches.
const (
	decisionType = "authorization.decision"
	queryType    = "authorization.query"
)

// maxValues bounds the JSON values of a body, each of which takes far more memory than its text.
const maxValues = 100_000

// endpoint is one of the five AuthZEN routes of a base.
type endpoint struct {
	path, resourceType string
	read               reader
}

// reader translates the body of a request.
type reader func(ctx context.Context, base Base, body object) (translation, error)

// translation is a request in the engine's terms, with what its answer needs besides.
type translation interface {
	engine.Request
	answer(ctx context.Context, from *engine.Engine, writer http.ResponseWriter) error
}

func (h handler) resolverOf(mount mount, endpoint endpoint) interceptor.RouteResolver {
	return func(request *http.Request, authz *resolver.AuthzContext) error {
		authz.ResourceType, authz.Action = endpoint.resourceType, "read"
		base, err := mount.baseOf(request)
		var translated translation
		if err == nil {
			translated, err = h.read(request, base, endpoint)
		}
		if err != nil {
			resolveInvalid(authz, base, err)
			return nil
		}
		authz.SetResources(api.Needs(request.Context(), endpoint.resourceType, translated)...)
		authz.Loaded = translated
		return nil
	}
}

// resolveInvalid resolves a request that could not be read, and so has no scope. It is
// admitted as a list, so that whoever could ask something of the base is told the cause.
func resolveInvalid(authz *resolver.AuthzContext, base Base, fault error) {
	authz.Dimensions = map[string]string{"model": base.model, "self": resolver.Any}
	if base.tenant != "" {
		authz.Dimensions["tenant"] = base.tenant
	}
	if base.ruleSet != "" {
		authz.Dimensions["rule_set"] = base.ruleSet
	}
	authz.List, authz.Loaded = true, fault
}

// invalidRequestError returns what [resolveInvalid] was given, or nil.
func invalidRequestError(ctx context.Context) error {
	fault, _ := interceptor.Loaded[error](ctx)
	if fault != nil {
		interceptor.Filter(ctx) // The guard withholds the reply of a list that takes no filter.
	}
	return fault
}

func (h handler) read(request *http.Request, base Base, endpoint endpoint) (translation, error) {
	if given := request.Header.Get("Content-Type"); given != jsonType {
		if mediaType, _, _ := mime.ParseMediaType(given); mediaType != jsonType {
			return nil, invalidf("the content type is %.100q, but must be %s", given, jsonType)
		}
	}
	body, err := readBody(request, h.Limits, maxValues)
	if err != nil {
		return nil, err
	}
	return endpoint.read(request.Context(), base, object{Struct: body})
}

// authzenHandler answers what the resolver has read.
type authzenHandler struct{ engine *engine.Engine }

func (a authzenHandler) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	if err := a.answer(request.Context(), writer); err != nil {
		a.WriteRefusal(writer, request, err)
	}
}

func (a authzenHandler) answer(ctx context.Context, writer http.ResponseWriter) error {
	if err := invalidRequestError(ctx); err != nil {
		return err
	}
	translated, err := api.Translated[translation](ctx)
	if err != nil {
		return err
	}
	return translated.answer(ctx, a.engine, writer)
}

var statuses = map[connect.Code]int{
	connect.CodeInvalidArgument:   http.StatusBadRequest,
	connect.CodeUnauthenticated:   http.StatusUnauthorized,
	connect.CodePermissionDenied:  http.StatusForbidden,
	connect.CodeNotFound:          http.StatusNotFound,
	connect.CodeResourceExhausted: http.StatusRequestEntityTooLarge,
	connect.CodeUnimplemented:     http.StatusNotImplemented,
	connect.CodeUnavailable:       http.StatusServiceUnavailable,
}

// WriteRefusal implements [interceptor.RefusalWriter]. In AuthZEN an error is a status and a message.
func (authzenHandler) WriteRefusal(writer http.ResponseWriter, _ *http.Request, err error) {
	if refusal, ok := errors.AsType[*connect.Error](err); ok {
		maps.Copy(writer.Header(), refusal.Meta())
	}
	status, message := describe(err)
	http.Error(writer, message, status)
}

func describe(err error) (status int, message string) {
	if refusal, ok := errors.AsType[*connect.Error](err); ok && statuses[refusal.Code()] != 0 {
		return statuses[refusal.Code()], refusal.Message()
	}
	return http.StatusInternalServerError, "internal error"
}

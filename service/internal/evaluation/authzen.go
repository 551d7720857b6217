package evaluation

import (
	"context"
	"errors"
	"maps"
	"mime"
	"net/http"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/interceptor"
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
	read               func(base Base, body object) (inquiry, error)
}

// inquiry is a request that has been read, and awaits the guard.
type inquiry interface {
	// topics returns, once each, the topics on which the caller needs `read`. There is at least one.
	topics(ctx context.Context) []api.Topic
	answer(ctx context.Context, writer http.ResponseWriter) error
}

// admitted is what the resolver hands to the handler.
type admitted struct {
	inquiry inquiry
	fault   error
}

func (h handler) resolverOf(mount mount, endpoint endpoint) interceptor.RouteResolver {
	return func(request *http.Request, authz *resolver.AuthzContext) error {
		loaded := new(admitted)
		authz.ResourceType, authz.Action, authz.Loaded = endpoint.resourceType, "read", loaded
		base, err := mount.baseOf(request)
		if err == nil {
			loaded.inquiry, err = h.read(request, base, endpoint)
		}
		if loaded.fault = err; err != nil {
			// A broken body has no topic. Whoever could ask something here is told the cause.
			authz.Dimensions, authz.List = base.anyTopic(), true
			return nil //nolint:nilerr // the handler reports it
		}
		topics := loaded.inquiry.topics(request.Context())
		authz.Dimensions = topics[0].Dimensions()
		for _, topic := range topics[1:] {
			authz.AddResource(topic.Dimensions())
		}
		return nil
	}
}

func (h handler) read(request *http.Request, base Base, endpoint endpoint) (inquiry, error) {
	if given := request.Header.Get("Content-Type"); given != jsonType {
		if mediaType, _, _ := mime.ParseMediaType(given); mediaType != jsonType {
			return nil, invalidf("the content type is %.100q, but must be %s", given, jsonType)
		}
	}
	body, err := readBody(request, h.Limits, maxValues)
	if err != nil {
		return nil, err
	}
	return endpoint.read(base, object{Struct: body})
}

// authzenHandler answers what the resolver has read.
type authzenHandler struct{}

func (a authzenHandler) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	ctx := request.Context()
	interceptor.Filter(ctx) // A fault was let in as a list, and has no rows.
	loaded, ok := interceptor.Loaded[*admitted](ctx)
	switch {
	case !ok:
		a.WriteRefusal(writer, request, errNotResolved)
	case loaded.fault != nil:
		a.WriteRefusal(writer, request, loaded.fault)
	default:
		if err := loaded.inquiry.answer(ctx, writer); err != nil {
			a.WriteRefusal(writer, request, err)
		}
	}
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

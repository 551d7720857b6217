package interceptor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/urlpath"
	"github.com/postern-authz/postern/resolver"
)

// RouteResolver says what an HTTP request is about. It gets a context whose
// resource type is the URL's path and whose action follows from the HTTP method,
// and may change any of it. An error or a panic refuses the request.
type RouteResolver func(request *http.Request, authz *resolver.AuthzContext) error

// RefusalWriter is a handler that writes the refusals of its route itself.
type RefusalWriter interface {
	http.Handler
	// WriteRefusal gets a [connect.Error], whose metadata belong in the reply's headers.
	WriteRefusal(writer http.ResponseWriter, request *http.Request, refusal error)
}

// Middleware guards plain HTTP routes by their path. The action is read for
// GET; write for POST, PUT and PATCH; delete for DELETE; and otherwise unsafe.
// Under resource rules, the path is the resource type. Rules with their own
// Casbin model that name HTTP methods, such as GET, get the method as the action.
//
// A refusal is a Connect error in JSON, with its usual HTTP status, unless next
// is a [RefusalWriter]. The request's context is cancelled, writes fail and the
// reply is aborted once the token expires or a new policy no longer allows the request.
func (g *Guard) Middleware(next http.Handler) http.Handler {
	return g.Route(nil, next)
}

// Route is [Guard.Middleware] with a resolver. Put it inside the mux, so that
// the resolver can use [http.Request.PathValue].
func (g *Guard) Route(resolve RouteResolver, next http.Handler) http.Handler {
	g.noteOtherRequests()
	errorWriter := connect.NewErrorWriter()
	refuse := func(writer http.ResponseWriter, request *http.Request, refusal error) {
		_ = errorWriter.Write(writer, request, refusal) // The client has gone.
	}
	if own, ok := next.(RefusalWriter); ok {
		refuse = own.WriteRefusal
	}
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		request.Body = http.MaxBytesReader(writer, request.Body, int64(g.maxMessageBytes))
		reply := &guardedReply{ResponseWriter: writer}
		err := g.serveRoute(reply, request, resolve, next)
		switch {
		case err == nil:
		case reply.started:
			panic(http.ErrAbortHandler) // The one way to keep a truncated reply from looking complete.
		default:
			reply.resetHeaders()
			refuse(writer, request, err)
		}
	})
}

func (g *Guard) serveRoute(reply *guardedReply, request *http.Request, resolve RouteResolver, next http.Handler) error {
	call := &call{guard: g, name: request.Method + " " + request.URL.Path, target: httpTarget(request.Method, request.URL.Path, resolve != nil)}
	ctx, err := call.authenticate(request.Context(), identity.Request{
		Header: request.Header, Method: request.Method, Host: request.Host, Path: request.URL.Path,
	})
	if err != nil {
		return err
	}
	return call.runMonitored(ctx, func(ctx context.Context, monitor *monitor) error {
		request := request.WithContext(ctx)
		err := call.authorizeRequest(ctx, func(context.Context) (*resolver.AuthzContext, error) {
			return resolveRoute(request, call.target, resolve)
		})
		if err != nil {
			return err
		}
		reply.guard(func() error { return monitor.checkReply(ctx) }, monitor.onEnd)
		next.ServeHTTP(reply, request)
		if !reply.started {
			return reply.check() // Headers alone are a reply too.
		}
		return nil
	})
}

func resolveRoute(request *http.Request, target target, resolve RouteResolver) (_ *resolver.AuthzContext, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the resolver panicked: %v", cause)
		}
	}()
	if !urlpath.IsPlain(target.path) {
		return nil, errors.New(urlpath.NotPlainMessage)
	}
	authz := &resolver.AuthzContext{ResourceType: target.path, Action: target.action}
	if resolve != nil {
		err = resolve(request, authz)
	}
	return authz, err
}

func actionOfHTTP(method string) string {
	switch strings.ToUpper(method) {
	case http.MethodGet:
		return "read"
	case http.MethodPost, http.MethodPut, http.MethodPatch:
		return "write"
	case http.MethodDelete:
		return "delete"
	default:
		return "unsafe"
	}
}

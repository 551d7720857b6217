package interceptor

import (
	"context"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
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
//
// It reads no messages, and so denies a call of an RPC that has a declaration or a resolver,
// unless that call goes on to this guard's [Guard.HandlerOption]. For a grpc-go server, use
// [github.com/postern-authz/postern/guard/grpcguard].
func (g *Guard) Middleware(next http.Handler) http.Handler {
	return g.Route(nil, next)
}

// Route is [Guard.Middleware] with a resolver. Put it inside the mux, so that
// the resolver can use [http.Request.PathValue]. Under a router that keeps its own
// parameters, first copy them with [http.Request.SetPathValue].
func (g *Guard) Route(resolve RouteResolver, next http.Handler) http.Handler {
	g.core.MountRoute()
	errorWriter := connect.NewErrorWriter()
	refuse := func(writer http.ResponseWriter, request *http.Request, refusal error) {
		_ = errorWriter.Write(writer, request, refusal) // The client has gone.
	}
	if own, ok := next.(RefusalWriter); ok {
		refuse = own.WriteRefusal
	}
	return http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
		request.Body = http.MaxBytesReader(writer, request.Body, int64(g.core.MaxMessageBytes()))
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
	rpc := g.declaredRPC(request.URL.Path)
	route := transport.Route{
		Request:  identity.Request{Header: request.Header, Method: request.Method, Host: request.Host, Path: request.URL.Path},
		Declared: resolve != nil,
		Escaped:  strings.Contains(request.URL.RawPath, "%") || strings.Contains(request.URL.Path, "%"),
		NewError: newError,
	}
	route.Resolve = func(ctx context.Context, authz *resolver.AuthzContext) error {
		request = request.WithContext(ctx) // The handler gets this one too, with whatever the resolver does to it.
		if err := rpc.checkMounted(ctx); err != nil || resolve == nil {
			return err
		}
		return resolve(request, authz)
	}
	return g.core.ServeRoute(request.Context(), route, func(ctx context.Context, monitor transport.Monitor) error {
		reply.guard(func() error { return rpc.checkReply(ctx, monitor) }, monitor.OnEnd)
		next.ServeHTTP(reply, rpc.hold(request))
		if !reply.started {
			return reply.check() // Headers alone are a reply too.
		}
		return nil
	})
}

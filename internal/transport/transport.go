// Package transport is the contract between package guard and the packages that put
// a guard in front of an RPC library. Those only translate: every decision is the guard's.
package transport

import (
	"context"
	"log/slog"
	"net/http"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/resolver"
)

// Guard is what a transport needs of a guard. Its errors, and those of what it returns,
// come from the call's [ErrorFunc], its handler, its connection or its context.
type Guard interface {
	// Mount says that a server has a method, and logs any fault in its set-up. The descriptor may be nil.
	Mount(procedure string, descriptor protoreflect.MethodDescriptor)
	// Authenticate begins an RPC. It needs no message, so call it before reading any.
	Authenticate(ctx context.Context, rpc RPC) (context.Context, Call, error)

	// MountRoute says that a server has a plain HTTP route.
	MountRoute()
	// ServeRoute runs handler if the request is allowed, under a context that ends with the permission.
	ServeRoute(ctx context.Context, route Route, handler func(context.Context, Monitor) error) error
	// IsDeclared reports whether a method needs more than a decision on its name.
	IsDeclared(procedure string) bool

	// Identify begins a request that a gateway asks about, and that the engine decides. The name is
	// that of its records. Its error, like that of the next method, is a [Refusal].
	Identify(ctx context.Context, name string, request identity.Request) (context.Context, error)
	// RecordAnonymous audits such a request whose token was not read, under the bound on refused tokens.
	RecordAnonymous(ctx context.Context, name string, request identity.Request, record audit.Record) (decisionID string, err error)

	MaxMessageBytes() int
	Logger() *slog.Logger
}

// RPC is what is known of a call before its first message.
type RPC struct {
	// Request has the procedure as its path.
	Request identity.Request
	// Descriptor is nil if the transport has none.
	Descriptor protoreflect.MethodDescriptor
	NewError   ErrorFunc
}

// Call is an RPC that is authenticated or public. One of its methods authorizes
// it and runs its handler, given the context that came with it.
type Call interface {
	// Unary serves a request that is decoded already. The handler's reply may be sent only if it returns nil.
	Unary(ctx context.Context, request any, handler func() error) error
	// UnaryConn serves a unary call whose handler receives the request itself.
	UnaryConn(ctx context.Context, conn Conn, handler Handler) error
	// Stream serves the other three shapes.
	Stream(ctx context.Context, conn Conn, handler Handler) error
}

// Conn carries the messages of one call. Receive returns [io.EOF] after the last.
type Conn interface {
	Receive(message any) error
	Send(message any) error
}

// Handler serves a call. It must use the context and the connection that it is given.
type Handler func(ctx context.Context, conn Conn) error

// Route is a plain HTTP request.
type Route struct {
	Request identity.Request
	// Declared is whether the route has a resolver of the user's.
	Declared bool
	// Escaped is whether the path, as it was sent, has a percent escape.
	Escaped bool
	// Resolve may change what the path and the method imply. It gets the handler's context.
	Resolve  func(ctx context.Context, authz *resolver.AuthzContext) error
	NewError ErrorFunc
}

// Monitor keeps a request authorized while its handler runs.
type Monitor interface {
	// CheckReply returns why nothing more may be sent, or nil.
	CheckReply(ctx context.Context) error
	// OnEnd registers a hook that runs if the guard ends the request.
	OnEnd(hook func())
	// Deny ends the request, and records the cause.
	Deny(ctx context.Context, cause error) error
}

// HeaderFrom returns the headers that a guard reads, for a transport that has no [http.Header].
func HeaderFrom(values func(name string) []string) http.Header {
	header := http.Header{}
	for _, name := range [...]string{"Authorization", "Dpop", "Traceparent", "Tracestate"} {
		if found := values(name); len(found) > 0 {
			header[name] = found
		}
	}
	return header
}

// Ref gives the public type that embeds it a [Guard], without adding to its API.
type Ref struct{ guard Guard }

// NewRef returns a reference to a guard.
func NewRef(guard Guard) Ref { return Ref{guard} }

func (r Ref) target() Guard { return r.guard }

// Of returns the guard behind a value that embeds a [Ref].
func Of(public interface{ target() Guard }) Guard { return public.target() }

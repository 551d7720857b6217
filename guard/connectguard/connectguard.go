// Package connectguard puts a [guard.Guard] in front of a connect-go v2 server.
// For connect-go v1, use [github.com/postern-authz/postern/interceptor].
//
//	g, err := guard.New(verifier, policy, registry)
//	...
//	server := connect.NewServer(connectguard.Interceptor(g))
//	notesv1connect.RegisterNoteServiceHandler(server, notes)
//	connecthttp.Mount(mux, server, connectguard.ReadLimit(g))
//	httpServer := &http.Server{Handler: connectguard.LimitBody(g, mux)}
package connectguard

import (
	"context"
	"errors"
	"net/http"

	"connectrpc.com/connect/v2"
	"connectrpc.com/connect/v2/connecthttp"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
)

// Interceptor guards every method of a server, in all four call shapes, and its unknown handler, over HTTP
// and in process. Give it first: interceptors that are listed before it see messages that are not authorized yet.
func Interceptor(g *guard.Guard) connect.ServerInterceptor {
	core := transport.Of(g)
	return func(next connect.ServerFunc) connect.ServerFunc {
		return func(ctx context.Context, spec connect.Spec, stream connect.ServerStream) error {
			info, ok := connect.CallInfoForServerContext(ctx)
			if !ok {
				return newError(transport.ErrNotGuarded)
			}
			ctx, call, err := core.Authenticate(ctx, describe(ctx, spec, info))
			if err != nil {
				return withMetadata(info, err)
			}
			serve := call.Stream
			if spec.StreamType == connect.StreamTypeUnary {
				serve = call.UnaryConn
			}
			return withMetadata(info, serve(ctx, stream, func(ctx context.Context, guarded transport.Conn) error {
				return next(ctx, spec, guardedStream{stream, guarded})
			}))
		}
	}
}

// ReadLimit is an option for [connecthttp.Mount] that applies the guard's limit on a message. With it, a fault
// in a method's set-up is also logged at once, rather than at the first call. It does not replace [Interceptor].
// To give some methods another limit, list a [connecthttp.WithConditionalOptions] after it.
func ReadLimit(g *guard.Guard) connecthttp.Option {
	core := transport.Of(g)
	return connecthttp.WithConditionalOptions(func(spec connect.Spec) []connecthttp.Option {
		// Connect also calls this, without a schema, for each unknown name that a client sends.
		if descriptor, ok := spec.Schema.(protoreflect.MethodDescriptor); ok {
			core.Mount(spec.Procedure, descriptor)
		}
		return []connecthttp.Option{connecthttp.WithReadMaxBytes(core.MaxMessageBytes())}
	})
}

// LimitBody wraps a mux of Connect handlers, so that it stops reading a message at twice the guard's limit.
// Except in its own unary protocol, Connect refuses an oversize message only once it has read all of it.
func LimitBody(g *guard.Guard, next http.Handler) http.Handler {
	return transport.LimitBody(transport.Of(g).MaxMessageBytes(), next)
}

func describe(ctx context.Context, spec connect.Spec, info *connect.CallInfo) transport.RPC {
	header := info.RequestHeader()
	request := identity.Request{Header: transport.HeaderFrom(header.Values), Method: http.MethodPost, Host: header.Get("Host"), Path: spec.Procedure}
	if overHTTP, ok := connecthttp.ServerInfoForContext(ctx); ok {
		request.Method = overHTTP.HTTPMethod()
	}
	descriptor, _ := spec.Schema.(protoreflect.MethodDescriptor)
	return transport.RPC{Request: request, Descriptor: descriptor, NewError: newError}
}

// guardedStream passes a call's messages through the guard.
type guardedStream struct {
	connect.ServerStream

	guarded transport.Conn
}

func (s guardedStream) Receive(message any) error { return s.guarded.Receive(message) }
func (s guardedStream) Send(message any) error    { return s.guarded.Send(message) }

func newError(refusal *transport.Refusal) error {
	return connect.NewError(connect.Code(refusal.Code), refusal.Message).WithCause(refusal)
}

// withMetadata returns the error that a call ends with. If that is a refusal, it sets
// its metadata where connect-go v1 sends an error's, since an error of v2 has none.
func withMetadata(info *connect.CallInfo, err error) error {
	refusal, ok := errors.AsType[*transport.Refusal](err)
	if !ok {
		return err
	}
	metadata := info.ResponseTrailer()
	if info.Protocol == connect.ProtocolNameConnect && info.Spec.StreamType == connect.StreamTypeUnary {
		metadata = info.ResponseHeader()
	}
	for name, values := range refusal.Header.Clone() {
		metadata.SetValues(name, values)
	}
	return err
}

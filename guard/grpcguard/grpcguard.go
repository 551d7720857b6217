// Package grpcguard puts a [guard.Guard] in front of a grpc-go server.
//
//	g, err := guard.New(verifier, policy, registry)
//	...
//	server := grpcguard.NewServer(g)
//	notesv1.RegisterNoteServiceServer(server, notes)
//
// A refusal is a status error. Its trailers have [guard.DecisionIDHeader] and any challenges.
package grpcguard

import (
	"context"
	"errors"
	"net/http"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/postern-authz/postern/guard"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/transport"
)

// ServerOptions guard every method of a server, in all four call shapes, and its unknown-service handler.
// They also set its limit on a received message. Give them first: chained interceptors that are listed
// before them see messages that are not authorized yet, as do a [grpc.UnaryInterceptor] and
// a [grpc.StreamInterceptor] wherever they are listed.
//
// grpc-go decodes a unary request before any option can refuse its token. [NewServer] avoids that.
func ServerOptions(g *guard.Guard) []grpc.ServerOption {
	i := interceptor{transport.Of(g)}
	return []grpc.ServerOption{
		grpc.MaxRecvMsgSize(i.guard.MaxMessageBytes()),
		grpc.ChainUnaryInterceptor(i.unary),
		grpc.ChainStreamInterceptor(i.stream),
	}
}

type interceptor struct{ guard transport.Guard }

func (i interceptor) unary(ctx context.Context, request any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (reply any, err error) {
	call := i.takeCall(ctx, info.FullMethod)
	if call == nil {
		if ctx, call, err = i.authenticate(ctx, info.FullMethod); err != nil {
			return nil, err
		}
	}
	err = call.Unary(ctx, request, func() (err error) {
		reply, err = handler(ctx, request)
		return err
	})
	if err != nil {
		return nil, withTrailers(ctx, err)
	}
	return reply, nil
}

func (i interceptor) stream(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	ctx, call, err := i.authenticate(stream.Context(), info.FullMethod)
	if err != nil {
		return err
	}
	return withTrailers(ctx, call.Stream(ctx, conn{stream}, func(ctx context.Context, guarded transport.Conn) error {
		return handler(service, guardedStream{stream, ctx, guarded})
	}))
}

func (i interceptor) authenticate(ctx context.Context, procedure string) (context.Context, transport.Call, error) {
	growStack(0)
	values := func(name string) []string { return metadata.ValueFromIncomingContext(ctx, name) }
	request := identity.Request{Header: transport.HeaderFrom(values), Method: http.MethodPost, Path: procedure}
	if authority := values(":authority"); len(authority) == 1 {
		request.Host = authority[0]
	}
	callCtx, call, err := i.guard.Authenticate(ctx, transport.RPC{Request: request, NewError: newError})
	return callCtx, call, withTrailers(ctx, err)
}

// conn is a stream under the names that the guard uses.
type conn struct{ stream grpc.ServerStream }

func (c conn) Receive(message any) error { return c.stream.RecvMsg(message) }
func (c conn) Send(message any) error    { return c.stream.SendMsg(message) }

// guardedStream passes a stream's messages through the guard.
type guardedStream struct {
	grpc.ServerStream

	ctx     context.Context //nolint:containedctx // grpc-go gives a handler its context through the stream
	guarded transport.Conn
}

func (s guardedStream) Context() context.Context  { return s.ctx }
func (s guardedStream) SendMsg(message any) error { return s.guarded.Send(message) }

// RecvMsg fails with a status, as grpc-go's own does, when the client cancels or its deadline passes.
func (s guardedStream) RecvMsg(message any) error {
	err := s.guarded.Receive(message)
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return status.FromContextError(err).Err()
	}
	return err
}

// statusError is a refusal that package status can read.
type statusError struct{ refusal *transport.Refusal }

func newError(refusal *transport.Refusal) error { return statusError{refusal} }

func (e statusError) Error() string { return e.GRPCStatus().String() }

func (e statusError) GRPCStatus() *status.Status {
	return status.New(codes.Code(e.refusal.Code), e.refusal.Message)
}

// withTrailers returns the error that a call ends with. If that is a refusal, it sets the trailers, which a status cannot carry.
func withTrailers(ctx context.Context, err error) error {
	if refused, ok := errors.AsType[statusError](err); ok {
		trailers := metadata.MD{}
		for name, values := range refused.refusal.Header {
			trailers.Set(name, values...)
		}
		_ = grpc.SetTrailer(ctx, trailers) // It fails only if the call is over.
	}
	return err
}

// growStack makes room for a decision at once. grpc-go starts each call on a new goroutine, whose
// stack would otherwise be copied several times on the way down to Casbin, with all its frames.
//
//go:noinline
func growStack(index int) byte {
	var frame [12 << 10]byte
	return frame[index]
}

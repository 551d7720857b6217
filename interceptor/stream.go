package interceptor

import (
	"context"
	"errors"
	"fmt"
	"io"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/postern-authz/postern/resolver"
)

// stream lets a handler see and send only what is authorized.
type stream struct {
	connect.StreamingHandlerConn

	ctx     context.Context //nolint:containedctx // Send and Receive take none
	monitor *monitor
	method  *resolver.Method
	// first is the message that was authorized before the handler started.
	first proto.Message
	// drained is set if the client closed its side without any message.
	drained bool
}

// open authorizes the stream before its handler starts. If that depends on the
// request, it waits for the first message.
func (s *stream) open() error {
	descriptor, ok := s.Spec().Schema.(protoreflect.MethodDescriptor)
	if !ok || !s.method.ReadsRequest() {
		return s.authorize(nil)
	}
	message := newMessage(descriptor.Input())
	err := s.receive(message)
	switch {
	case errors.Is(err, io.EOF):
		// The handler still runs, so it needs what an empty request needs.
		s.drained = true
	case err != nil:
		return err
	default:
		s.first = message
	}
	return s.authorize(message)
}

// Receive returns the next message once it is authorized.
func (s *stream) Receive(target any) error {
	if err := s.monitor.check(s.ctx); err != nil {
		return err
	}
	into, ok := target.(proto.Message)
	switch {
	case !ok:
		return connect.NewError(connect.CodeInternal, fmt.Errorf("a guarded stream carries protobuf messages, not %T", target))
	case s.drained:
		return io.EOF
	case s.first != nil:
		first := s.first
		s.first = nil
		return copyMessage(into, first)
	}
	// The handler's own message stays empty until the new one is authorized.
	message := into.ProtoReflect().New().Interface()
	err := s.receive(message)
	switch {
	case err != nil:
	case s.method.ReadsRequest():
		err = s.authorize(message)
	default:
		err = s.monitor.check(s.ctx)
	}
	if err != nil {
		return err
	}
	return copyMessage(into, message)
}

// Send sends a message if the stream is still allowed.
func (s *stream) Send(message any) error {
	if err := s.monitor.checkReply(s.ctx); err != nil {
		return err
	}
	return s.StreamingHandlerConn.Send(message)
}

func (s *stream) authorize(message proto.Message) error {
	return s.monitor.call.authorizeRequest(s.ctx, s.monitor.call.guard.resolveMessage(s.method, message))
}

// receive waits for a message or for the monitor to end the call. Connect's own
// Receive ignores the context, so a silent client could outlast its token.
// Over HTTP/1.1 the handler ends too, but the reply waits for the client's next byte.
func (s *stream) receive(message proto.Message) error {
	received := make(chan error, 1)
	go func() { received <- s.StreamingHandlerConn.Receive(message) }()
	select {
	case err := <-received:
		return err
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

func newMessage(descriptor protoreflect.MessageDescriptor) proto.Message {
	if linked, err := protoregistry.GlobalTypes.FindMessageByName(descriptor.FullName()); err == nil && linked.Descriptor() == descriptor {
		return linked.New().Interface()
	}
	return dynamicpb.NewMessage(descriptor)
}

func copyMessage(into, from proto.Message) error {
	if into.ProtoReflect().Descriptor() == from.ProtoReflect().Descriptor() {
		proto.Reset(into)
		proto.Merge(into, from)
		return nil
	}
	encoded, err := proto.Marshal(from)
	if err != nil {
		return err
	}
	return proto.Unmarshal(encoded, into)
}

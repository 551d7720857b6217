package guard

import (
	"context"
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/transport"
)

// Stream implements [transport.Call].
func (c *call) Stream(ctx context.Context, conn transport.Conn, handler transport.Handler) error {
	return c.runMonitored(ctx, func(ctx context.Context, _ *monitor) error {
		stream := &stream{conn: conn, ctx: ctx, call: c}
		if err := stream.open(); err != nil {
			return err
		}
		return handler(ctx, stream)
	})
}

// stream lets a handler see and send only what is authorized.
type stream struct {
	conn transport.Conn
	ctx  context.Context //nolint:containedctx // Send and Receive take none
	call *call
	// first is the message that was authorized before the handler started.
	first proto.Message
	// drained is set if the client closed its side without any message.
	drained bool
}

// open authorizes the stream before its handler starts. If that depends on the
// request, it waits for the first message.
func (s *stream) open() error {
	message := s.call.newRequest()
	if message == nil {
		return s.call.authorizeMessage(s.ctx, nil)
	}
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
	return s.call.authorizeMessage(s.ctx, message)
}

// Receive returns the next message once it is authorized.
func (s *stream) Receive(target any) error {
	if err := s.call.monitor.check(s.ctx); err != nil {
		return err
	}
	into, err := s.call.asMessage(target)
	switch {
	case err != nil:
		return err
	case s.drained:
		return io.EOF
	case s.first != nil:
		first := s.first
		s.first = nil
		return copyMessage(into, first)
	}
	// The handler's own message stays empty until the new one is authorized.
	// It may also be of another type than the method's, as in a proxy.
	message := s.call.newRequest()
	if message == nil {
		message = into.ProtoReflect().New().Interface()
	}
	err = s.receive(message)
	switch {
	case err != nil:
	case s.call.method.ReadsRequest():
		err = s.call.authorizeMessage(s.ctx, message)
	default:
		err = s.call.monitor.check(s.ctx)
	}
	if err != nil {
		return err
	}
	return copyMessage(into, message)
}

// Send sends a message if the stream is still allowed.
func (s *stream) Send(message any) error {
	if err := s.call.monitor.CheckReply(s.ctx); err != nil {
		return err
	}
	return s.conn.Send(message)
}

// receive waits for a message or for the monitor to end the call. A transport's own
// Receive ignores the context, so a silent client could outlast its token.
// Over HTTP/1.1 the handler ends too, but the reply waits for the client's next byte.
func (s *stream) receive(message proto.Message) error {
	received := make(chan error, 1)
	go func() { received <- s.conn.Receive(message) }()
	select {
	case err := <-received:
		return err
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	}
}

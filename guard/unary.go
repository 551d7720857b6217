package guard

import (
	"cmp"
	"context"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/transport"
)

// Unary implements [transport.Call].
func (c *call) Unary(ctx context.Context, request any, handler func() error) error {
	message, _ := request.(proto.Message)
	if err := c.authorizeMessage(ctx, message); err != nil {
		return err
	}
	if err := handler(); err != nil {
		return err
	}
	return c.checkTaken(ctx)
}

// UnaryConn implements [transport.Call].
func (c *call) UnaryConn(ctx context.Context, conn transport.Conn, handler transport.Handler) error {
	unary := &unaryConn{conn: conn, ctx: ctx, call: c, request: c.newRequest()}
	if unary.request != nil {
		if err := conn.Receive(unary.request); err != nil {
			return err
		}
	}
	if err := c.authorizeMessage(ctx, unary.request); err != nil {
		return err
	}
	err := handler(ctx, unary)
	return cmp.Or(unary.withheld, err)
}

// unaryConn gives a handler the request that was authorized, and checks its reply.
type unaryConn struct {
	conn transport.Conn
	ctx  context.Context //nolint:containedctx // Send takes none
	call *call
	// request is nil if the guard had no need to read it.
	request  proto.Message
	received bool
	// withheld is the error that the call ends with, whatever the handler returns.
	withheld error
}

func (u *unaryConn) Receive(target any) error {
	if u.request == nil {
		return u.conn.Receive(target)
	}
	if u.received {
		return io.EOF
	}
	u.received = true
	into, err := u.call.asMessage(target)
	if err != nil {
		return err
	}
	return copyMessage(into, u.request)
}

func (u *unaryConn) Send(message any) error {
	if u.withheld == nil {
		u.withheld = u.call.checkTaken(u.ctx)
	}
	if u.withheld != nil {
		return u.withheld
	}
	return u.conn.Send(message)
}

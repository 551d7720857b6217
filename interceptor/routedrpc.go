package interceptor

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/postern-authz/postern/internal/transport"
)

var errPathAlone = errors.New("the method is declared, and Middleware and Route cannot read its messages; " +
	"guard it with HandlerOption, grpcguard or connectguard")

// routedRPC is a request to a plain HTTP route that is a call of a declared RPC. The route's
// decision is not enough for it, so it must reach the guard's gate. Nil stands for any other request.
type routedRPC struct {
	guard     *Guard
	procedure string
	released  atomic.Bool
}

type routedRPCKey struct{ guard *Guard }

// declaredRPC looks at the last two segments, since a server may be mounted under a prefix.
func (g *Guard) declaredRPC(path string) *routedRPC {
	path = strings.TrimSuffix(path, "/")
	service := path[:max(strings.LastIndexByte(path, '/'), 0)]
	procedure := path[max(strings.LastIndexByte(service, '/'), 0):]
	if service == "" || !g.core.IsDeclared(procedure) {
		return nil
	}
	return &routedRPC{guard: g, procedure: procedure}
}

// checkMounted refuses a call for which no handler has the gate.
func (r *routedRPC) checkMounted(ctx context.Context) error {
	if r == nil {
		return nil
	}
	if _, mounted := r.guard.mounted.Load(r.procedure); mounted {
		return nil
	}
	return r.report(ctx)
}

// hold makes the request's body unreadable until the call reaches the gate. The handler
// that has the gate need not be the one behind this route.
func (r *routedRPC) hold(request *http.Request) *http.Request {
	if r == nil {
		return request
	}
	request = request.WithContext(context.WithValue(request.Context(), routedRPCKey{r.guard}, r))
	request.Body = heldBody{request.Body, r}
	return request
}

// releaseRPC tells the route that a call came through, if any, that the call has reached the gate.
func (g *Guard) releaseRPC(ctx context.Context, procedure string) {
	if rpc, ok := ctx.Value(routedRPCKey{g}).(*routedRPC); ok && rpc.procedure == procedure {
		rpc.released.Store(true)
	}
}

// checkReply is the monitor's check, which also refuses a reply from a handler without the gate.
func (r *routedRPC) checkReply(ctx context.Context, monitor transport.Monitor) error {
	if err := monitor.CheckReply(ctx); err != nil || r == nil || r.released.Load() {
		return err
	}
	return monitor.Deny(ctx, r.report(ctx))
}

func (r *routedRPC) report(ctx context.Context) error {
	r.guard.core.Logger().ErrorContext(ctx, "a call is denied", "method", r.procedure, "error", errPathAlone)
	return errPathAlone
}

type heldBody struct {
	io.ReadCloser

	rpc *routedRPC
}

func (b heldBody) Read(into []byte) (int, error) {
	if !b.rpc.released.Load() {
		return 0, errPathAlone
	}
	return b.ReadCloser.Read(into)
}

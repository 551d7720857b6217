package guard

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/postern-authz/postern/internal/lib/urlpath"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

func (g core) MountRoute() { g.noteOtherRequests() }

func (g core) ServeRoute(ctx context.Context, route transport.Route, handler func(context.Context, transport.Monitor) error) error {
	method, path := route.Request.Method, route.Request.Path
	call := &call{guard: g.Guard, name: method + " " + path, target: httpTarget(method, path, route.Declared), newError: route.NewError}
	call.target.escaped = route.Escaped
	ctx, err := call.authenticate(ctx, route.Request)
	if err != nil {
		return err
	}
	return call.runMonitored(ctx, func(ctx context.Context, monitor *monitor) error {
		err := call.authorizeRequest(ctx, func(context.Context) (*resolver.AuthzContext, error) {
			return resolveRoute(ctx, route, call.target)
		})
		if err != nil {
			return err
		}
		return handler(ctx, monitor)
	})
}

func resolveRoute(ctx context.Context, route transport.Route, target target) (_ *resolver.AuthzContext, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the resolver panicked: %v", cause)
		}
	}()
	if !urlpath.IsPlain(target.path) {
		return nil, errors.New(urlpath.NotPlainMessage)
	}
	authz := &resolver.AuthzContext{ResourceType: target.path, Action: target.action}
	return authz, route.Resolve(ctx, authz)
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

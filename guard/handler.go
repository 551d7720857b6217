package guard

import (
	"context"
	"slices"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// Filter returns the rows that the caller of a list may see. The handler must
// take it before it replies, or the reply is withheld. In a stream that receives
// several messages, each has its own. Outside a list, the filter allows nothing.
func Filter(ctx context.Context) *casbin.Filter {
	granted := grantOf(ctx)
	if granted == nil || granted.filter == nil {
		return new(casbin.Filter)
	}
	granted.filterTaken.Store(true)
	return granted.filter
}

// Loaded returns what the resolver put in [resolver.AuthzContext.Loaded], if
// that is a T. In a stream, it belongs to the message received last.
func Loaded[T any](ctx context.Context) (T, bool) {
	granted := grantOf(ctx)
	if granted == nil {
		var none T
		return none, false
	}
	loaded, ok := granted.authz.Loaded.(T)
	return loaded, ok
}

// Authorize checks further resources for the caller, and audits the decisions.
// It serves a handler that learns what it touches only as it works, such as
// within a transaction. The error is ready to be returned to the client. A stream
// ends if a later policy revokes what this allowed.
//
// Resource rules decide, also in mixed mode. Where there are only path rules,
// the path decides again, so nothing more is checked.
func Authorize(ctx context.Context, first resolver.Resource, more ...resolver.Resource) error {
	call, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return transport.ErrNotGuarded
	}
	call.guard.noteOtherRequests()
	authz := &resolver.AuthzContext{ResourceType: first.ResourceType, Action: first.Action, Dimensions: first.Dimensions, Resources: slices.Clone(more)}
	if call.method != nil {
		call.method.Complete(authz)
	}
	_, err := call.authorize(ctx, call.target.asDeclared(), func(context.Context) (*resolver.AuthzContext, error) { return authz, nil })
	return err
}

// FilterFor returns the caller's filter for any resource type and action, under
// the policy in force. It serves a reply with rows of several types. It is not
// audited, and does not count as taking the method's own [Filter]. Like that,
// it ends a stream if a later policy may hide rows that it shows.
func FilterFor(ctx context.Context, resourceType, action string) *casbin.Filter {
	call, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return new(casbin.Filter)
	}
	call.guard.noteOtherRequests()
	if call.monitor != nil {
		return call.monitor.filterFor(ctx, rowKind{resourceType, action})
	}
	return call.filterFor(ctx, call.backend(), rowKind{resourceType, action})
}

// rowKind is the type and action that a filter is for.
type rowKind struct{ resourceType, action string }

func (c *call) filterFor(ctx context.Context, backend backend, kind rowKind) *casbin.Filter {
	return backend.filter(ctx, c.target.asDeclared(), Request{
		Resource: resolver.Resource{ResourceType: kind.resourceType, Action: kind.action}, Caller: c.caller, Path: c.target.path,
	})
}

// Record audits decisions that a handler made itself. It sets each record's id,
// method, trace id and caller. The error is ready to be returned to the client,
// in place of the decisions.
func Record(ctx context.Context, records []audit.Record) error {
	call, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return transport.ErrNotGuarded
	}
	for i := range records {
		records[i].Caller = call.caller.Name()
	}
	return call.record(ctx, records)
}

func grantOf(ctx context.Context) *grant {
	if call, ok := ctx.Value(callKey{}).(*call); ok {
		return call.latest.Load()
	}
	return nil
}

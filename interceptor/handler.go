package interceptor

import (
	"context"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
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
// within a transaction. The error is ready to be returned to the client.
func Authorize(ctx context.Context, first resolver.Resource, more ...resolver.Resource) error {
	call, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return notGuarded()
	}
	authz := &resolver.AuthzContext{ResourceType: first.ResourceType, Action: first.Action, Dimensions: first.Dimensions, Resources: more}
	_, err := call.enforceNow(ctx, authz)
	return err
}

// Record audits decisions that a handler made itself. It sets each record's id,
// method, trace id and caller. The error is ready to be returned to the client,
// in place of the decisions.
func Record(ctx context.Context, records []audit.Record) error {
	call, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return notGuarded()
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

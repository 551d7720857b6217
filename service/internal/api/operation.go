package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/resolver"
)

const (
	// syncTimeout is how long a write waits to learn whether the store is there.
	syncTimeout  = 5 * time.Second
	writeTimeout = 5 * time.Minute
)

// Operation is an administration method as a pure function of a snapshot.
//
// It is its own resolver: it runs before the call is authorized or validated,
// and the guard then decides on what the transaction says it needs, whether the
// operation failed or not. It runs again if the policy changes before its write
// is committed, so it must leave the request as it is.
type Operation[Request, Response proto.Message] func(tx *admin.Tx, request Request) (Response, error)

// attempt is one run of an operation.
type attempt[Response any] struct {
	tx *admin.Tx
	// method is the declared resource type and action.
	method   resolver.Resource
	response Response
	err      error
	// unavailable is why the store or the wanted revision could not be reached.
	unavailable error
	// records are of the decisions that the operation asked for. They are audited only
	// once the guard has admitted the call, and a denial among them refuses it.
	records []audit.Record
}

func (a *attempt[Response]) keep(_ context.Context, records []audit.Record) error {
	a.records = append(a.records, records...)
	return nil
}

// View returns the caller's view of a snapshot.
func View(ctx context.Context, snapshot *snapshot.Snapshot) *admin.View {
	return admin.NewView(snapshot, func(resourceType, action string) *casbin.Filter {
		return interceptor.FilterFor(ctx, resourceType, action)
	})
}

// Resolver returns the operation's resolver.
func (op Operation[Request, Response]) Resolver(backend *Backend) func(context.Context, Request, *resolver.AuthzContext) error {
	return func(ctx context.Context, request Request, authz *resolver.AuthzContext) error {
		first := op.prepare(ctx, backend, resolver.Resource{ResourceType: authz.ResourceType, Action: authz.Action}, request)
		authz.SetResources(first.tx.Needs()...)
		authz.Loaded = first
		return nil
	}
}

// Handle is the operation's handler, for a call that [Operation.Resolver] resolved.
func (op Operation[Request, Response]) Handle(ctx context.Context, backend *Backend, request Request) (Response, error) {
	first, ok := interceptor.Loaded[*attempt[Response]](ctx)
	if !ok {
		var none Response
		return none, ErrNotResolved
	}
	return op.finish(ctx, backend, first, request)
}

// Run does it all, for a handler that has its request only after the guard has let it in.
func (op Operation[Request, Response]) Run(ctx context.Context, backend *Backend, method resolver.Resource, request Request) (Response, error) {
	first := op.prepare(ctx, backend, method, request)
	if err := authorize(ctx, first.tx); err != nil {
		var none Response
		return none, err
	}
	return op.finish(ctx, backend, first, request)
}

func (op Operation[Request, Response]) prepare(ctx context.Context, backend *Backend, method resolver.Resource, request Request) *attempt[Response] {
	var unavailable error
	if method.Action != admin.Read {
		// What the caller has just written through another replica must be found.
		unavailable = backend.sync(ctx)
	} else if versioned, ok := proto.Message(request).(interface{ GetMinRevision() uint64 }); ok {
		_, unavailable = backend.Engine.Snapshot(ctx, versioned.GetMinRevision())
	}
	first := op.attempt(ctx, backend, backend.Live.Snapshot(), method, request)
	first.unavailable = unavailable
	return first
}

func (op Operation[Request, Response]) attempt(ctx context.Context, backend *Backend, snapshot *snapshot.Snapshot, method resolver.Resource, request Request) *attempt[Response] {
	run := &attempt[Response]{tx: admin.NewTx(View(ctx, snapshot), method.ResourceType, method.Action), method: method}
	run.tx.Caller = Caller(ctx)
	run.tx.Decide = func(call *engine.Call) (engine.Result, error) {
		return backend.Engine.At(snapshot, run.keep).Decide(ctx, call)
	}
	run.response, run.err = op(run.tx, request)
	return run
}

func (op Operation[Request, Response]) finish(ctx context.Context, backend *Backend, run *attempt[Response], request Request) (none Response, err error) {
	writes := run.method.Action != admin.Read
	if writes {
		if err := bundle.CheckKnown(request); err != nil {
			return none, connect.NewError(connect.CodeInvalidArgument, err)
		}
	}
	if run.unavailable != nil {
		return none, run.unavailable
	}
	if err := enforce(ctx, run.records); err != nil {
		return none, err
	}
	if run.err != nil || !writes || run.tx.DryRun {
		return run.response, run.err
	}
	err = backend.write(ctx, func(snapshot *snapshot.Snapshot) (catalog.Result, error) {
		if snapshot != run.tx.Snapshot {
			run = op.attempt(ctx, backend, snapshot, run.method, request)
			if err := authorize(ctx, run.tx); err != nil {
				return catalog.Result{}, err
			}
			if err := cmp.Or(enforce(ctx, run.records), run.err); err != nil {
				return catalog.Result{}, err
			}
		}
		return run.tx.Result()
	})
	if err != nil {
		return none, err
	}
	return run.response, nil
}

func authorize(ctx context.Context, tx *admin.Tx) error {
	needs := tx.Needs()
	return interceptor.Authorize(ctx, needs[0], needs[1:]...)
}

// enforce audits an operation's own decisions. Its refusal reads like the guard's.
func enforce(ctx context.Context, records []audit.Record) error {
	if len(records) == 0 {
		return nil
	}
	if err := interceptor.Record(ctx, records); err != nil {
		return err
	}
	for _, record := range records {
		if !record.Decision.Allowed {
			err := connect.NewError(connect.CodePermissionDenied, fmt.Errorf("permission denied (decision %s)", record.ID))
			err.Meta().Set(interceptor.DecisionIDHeader, record.ID)
			return err
		}
	}
	return nil
}

func (b *Backend) sync(ctx context.Context) error {
	if b.Replica == nil {
		return connect.NewError(connect.CodeFailedPrecondition,
			errors.New("this server takes its policy from a folder; change the files, or run it with a store"))
	}
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	return b.storeError(ctx, b.Replica.Sync(ctx))
}

func (b *Backend) write(ctx context.Context, plan func(*snapshot.Snapshot) (catalog.Result, error)) error {
	ctx, cancel := context.WithTimeout(ctx, writeTimeout)
	defer cancel()
	return b.storeError(ctx, b.Replica.Write(ctx, plan))
}

// storeError keeps what the database said, addresses and all, for the log.
func (b *Backend) storeError(ctx context.Context, err error) error {
	if _, ready := errors.AsType[*connect.Error](err); ready || err == nil {
		return err
	}
	b.Logger.ErrorContext(ctx, "a write failed", "error", err)
	outcome := "nothing was changed"
	if errors.Is(err, store.ErrUncertain) {
		outcome = "the write may or may not have been made"
	}
	return connect.NewError(connect.CodeUnavailable, fmt.Errorf("the store is unavailable; %s", outcome))
}

// ListView is [View] for the handler of a list. The view does the filtering, so
// this tells the guard that the filter is taken care of.
func ListView(ctx context.Context, snapshot *snapshot.Snapshot) *admin.View {
	interceptor.Filter(ctx)
	return View(ctx, snapshot)
}

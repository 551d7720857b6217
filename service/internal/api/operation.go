package api

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/resolver"
)

const (
	// syncTimeout is how long a write waits to catch up with the store.
	syncTimeout  = 5 * time.Second
	writeTimeout = 5 * time.Minute
)

// Operation is an administration method as a pure function of a snapshot.
//
// It is its own resolver: it runs before the call is authorized or validated, and the
// guard then decides on what the transaction needs, cascades included, whether the
// operation failed or not. It runs again if the policy changes before its write is
// committed, so it must not modify the request.
type Operation[Request, Response proto.Message] func(tx *admin.Tx, request Request) (Response, error)

// Resolver returns the operation's resolver.
func (op Operation[Request, Response]) Resolver(backend *Backend) func(context.Context, Request, *resolver.AuthzContext) error {
	return func(ctx context.Context, request Request, authz *resolver.AuthzContext) error {
		op.bind(backend, request).resolve(ctx, authz)
		return nil
	}
}

// Handle is the operation's handler, for a call that [Operation.Resolver] resolved.
func (op Operation[Request, Response]) Handle(ctx context.Context, backend *Backend, request Request) (Response, error) {
	message, err := op.bind(backend, request).handle(ctx)
	response, _ := message.(Response)
	return response, err
}

// Run resolves, authorizes and handles a request that is known only after the guard has admitted the call.
func (op Operation[Request, Response]) Run(ctx context.Context, backend *Backend, method resolver.Resource, request Request) (Response, error) {
	message, err := op.bind(backend, request).authorizeAndHandle(ctx, method)
	response, _ := message.(Response)
	return response, err
}

func (op Operation[Request, Response]) bind(backend *Backend, request Request) *boundOperation {
	return &boundOperation{backend, request, func(tx *admin.Tx) (proto.Message, error) { return op(tx, request) }}
}

// boundOperation is an operation with its request. It is not generic, so that it is compiled only once.
type boundOperation struct {
	backend *Backend
	request proto.Message
	run     func(tx *admin.Tx) (proto.Message, error)
}

// attempt is one run of an operation.
type attempt struct {
	tx *admin.Tx
	// method is the declared resource type and action.
	method   resolver.Resource
	response proto.Message
	err      error
	// unavailable is why the store or the wanted revision could not be reached.
	unavailable error
	// records are of the decisions that the operation asked for. They are audited only
	// once the guard has admitted the call, and a denial among them refuses it.
	records []audit.Record
}

func (a *attempt) addRecords(_ context.Context, records []audit.Record) error {
	a.records = append(a.records, records...)
	return nil
}

func (op *boundOperation) resolve(ctx context.Context, authz *resolver.AuthzContext) {
	first := op.firstAttempt(ctx, resolver.Resource{ResourceType: authz.ResourceType, Action: authz.Action})
	authz.SetResources(first.tx.Needs()...)
	authz.Loaded = first
}

func (op *boundOperation) handle(ctx context.Context) (proto.Message, error) {
	first, ok := interceptor.Loaded[*attempt](ctx)
	if !ok {
		return nil, NotResolved()
	}
	return op.finish(ctx, first)
}

func (op *boundOperation) authorizeAndHandle(ctx context.Context, method resolver.Resource) (proto.Message, error) {
	first := op.firstAttempt(ctx, method)
	if err := first.authorize(ctx); err != nil {
		return nil, err
	}
	return op.finish(ctx, first)
}

func (op *boundOperation) firstAttempt(ctx context.Context, method resolver.Resource) *attempt {
	var unavailable error
	if method.Action != admin.Read {
		// What the caller has just written through another replica must be found.
		unavailable = op.backend.sync(ctx)
	} else if versioned, ok := op.request.(interface{ GetMinRevision() uint64 }); ok {
		_, unavailable = op.backend.Engine.Snapshot(ctx, versioned.GetMinRevision())
	}
	first := op.attempt(ctx, op.backend.Live.Snapshot(), method)
	first.unavailable = unavailable
	return first
}

func (op *boundOperation) attempt(ctx context.Context, snapshot *snapshot.Snapshot, method resolver.Resource) *attempt {
	run := &attempt{tx: admin.NewTx(View(ctx, snapshot), method.ResourceType, method.Action), method: method}
	run.tx.Caller, run.tx.RefuseCrossTenantGrants = Caller(ctx), op.backend.RefuseCrossTenantGrants
	run.tx.Decide = func(call *engine.Call) (engine.Result, error) {
		return op.backend.Engine.At(snapshot, run.addRecords).Decide(ctx, call)
	}
	run.response, run.err = op.run(run.tx)
	return run
}

// finish commits an authorized attempt, or a new one if the policy has changed since.
func (op *boundOperation) finish(ctx context.Context, run *attempt) (proto.Message, error) {
	writes := run.method.Action != admin.Read
	if writes {
		if err := bundle.CheckKnown(op.request); err != nil {
			return nil, connect.NewError(connect.CodeInvalidArgument, err)
		}
	}
	if run.unavailable != nil {
		return nil, run.unavailable
	}
	if err := run.enforce(ctx); err != nil {
		return nil, err
	}
	if run.err != nil || !writes || run.tx.DryRun {
		return run.response, run.err
	}
	err := op.backend.write(ctx, func(snapshot *snapshot.Snapshot) (catalog.Result, error) {
		if snapshot != run.tx.Snapshot {
			run = op.attempt(ctx, snapshot, run.method)
			if err := run.authorize(ctx); err != nil {
				return catalog.Result{}, err
			}
			if err := run.enforce(ctx); err != nil {
				return catalog.Result{}, err
			}
			if run.err != nil {
				return catalog.Result{}, run.err
			}
		}
		return run.tx.Result()
	})
	if err != nil {
		return nil, err
	}
	return run.response, nil
}

// Explanation implements [guardhook.Explainer].
func (a *attempt) Explanation() guardhook.Explanation { return guardhook.Explanation(a.tx.Refusal()) }

func (a *attempt) authorize(ctx context.Context) error {
	needs := a.tx.Needs()
	err := interceptor.Authorize(ctx, needs[0], needs[1:]...)
	if refusal, ok := errors.AsType[*connect.Error](err); ok && refusal.Code() == connect.CodePermissionDenied {
		if id := refusal.Meta().Get(interceptor.DecisionIDHeader); id != "" {
			return a.refusal(id)
		}
	}
	return err
}

// enforce audits an operation's own decisions.
func (a *attempt) enforce(ctx context.Context) error {
	if len(a.records) == 0 {
		return nil
	}
	if err := interceptor.Record(ctx, a.records); err != nil {
		return err
	}
	for _, record := range a.records {
		if !record.Decision.Allowed {
			return a.refusal(record.ID)
		}
	}
	return nil
}

// refusal reads like the guard's.
func (a *attempt) refusal(decisionID string) error {
	err := connect.NewError(connect.CodePermissionDenied, errors.New(a.Explanation().After("permission denied (decision "+decisionID+")")))
	err.Meta().Set(interceptor.DecisionIDHeader, decisionID)
	return err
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

// storeError logs the database's error, which may hold addresses, and tells the client only the outcome.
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

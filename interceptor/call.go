package interceptor

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/resolver"
)

// call is one authenticated RPC or HTTP request.
type call struct {
	guard  *Guard
	caller *identity.Principal
	// name is the procedure, or the HTTP method and path.
	name   string
	target target
	// latest is the grant for the request, or for a stream's last message.
	latest atomic.Pointer[grant]
}

type callKey struct{}

// grant is a request that was allowed.
type grant struct {
	authz *resolver.AuthzContext
	// filter is set for a list.
	filter      *casbin.Filter
	filterTaken atomic.Bool
}

// resolveFunc says what a request needs permission for.
type resolveFunc func(ctx context.Context) (*resolver.AuthzContext, error)

// authenticate verifies the caller's token, and returns a context that holds the call.
func (c *call) authenticate(ctx context.Context, request identity.Request) (context.Context, error) {
	ctx = withRemoteTrace(ctx, request.Header)
	caller, err := c.guard.verifier.Authenticate(ctx, request)
	if err != nil {
		id, auditErr := c.deny(ctx, decision.InvalidSubject, err)
		if auditErr != nil {
			return nil, auditErr
		}
		return nil, tokenRefused(err, id)
	}
	c.caller = caller
	return context.WithValue(identity.NewContext(ctx, caller), callKey{}, c), nil
}

// authorize resolves a request, and passes the result to enforce.
func (c *call) authorize(
	ctx context.Context,
	resolve resolveFunc,
	enforce func(context.Context, *resolver.AuthzContext) (*grant, error),
) (err error) {
	ctx, span := c.guard.telemetry.start(ctx)
	defer func() { span.end(ctx, err) }()

	authz, err := resolve(ctx)
	code := decision.Error
	if err == nil {
		code, err = decision.InvalidResource, authz.Validate()
	}
	if err != nil {
		id, auditErr := c.deny(ctx, code, err)
		if auditErr != nil {
			return auditErr
		}
		return permissionDenied(id)
	}
	granted, err := enforce(ctx, authz)
	if err != nil {
		return err
	}
	c.latest.Store(granted)
	return nil
}

// enforceNow decides by the policy in force.
func (c *call) enforceNow(ctx context.Context, authz *resolver.AuthzContext) (*grant, error) {
	return c.enforce(ctx, c.guard.current(), authz)
}

// enforce decides on each resource, records the decisions, and refuses unless all allow.
func (c *call) enforce(ctx context.Context, backend backend, authz *resolver.AuthzContext) (*grant, error) {
	resources := authz.All()
	if limit := c.guard.maxResources; len(resources) > limit {
		cause := fmt.Errorf("the request touches %d resources; the limit is %d", len(resources), limit)
		id, auditErr := c.deny(ctx, decision.InvalidResource, cause)
		if auditErr != nil {
			return nil, auditErr
		}
		return nil, refusal(connect.CodeInvalidArgument, cause.Error(), id)
	}
	byPath := backend.byPath(c.target)
	if byPath {
		resources = resources[:1] // The path is the same for all.
	}

	granted := &grant{authz: authz}
	records := make([]audit.Record, len(resources))
	for i, resource := range resources {
		request := Request{Resource: resource, Caller: c.caller, Path: c.target.path, List: authz.List && i == 0}
		verdict, filter := backend.decide(ctx, c.target, request)
		if request.List {
			granted.filter = filter
		}
		record := &records[i]
		*record = c.newRecord(backend, verdict)
		record.ResourceType, record.Action, record.Dimensions = resource.ResourceType, resource.Action, resource.Dimensions
		record.List = request.List
		if byPath {
			record.Resource, record.Action = []string{c.target.path}, c.target.action
		}
	}
	if err := c.record(ctx, records); err != nil {
		return nil, err
	}
	for i := range records {
		if !records[i].Decision.Allowed {
			return nil, permissionDenied(records[i].ID)
		}
	}
	return granted, nil
}

// checkFilterTaken keeps the reply of a list whose handler never took the
// filter, and so may hold rows that the caller must not see.
func (c *call) checkFilterTaken(ctx context.Context) error {
	granted := c.latest.Load()
	if granted == nil || granted.filter == nil || granted.filterTaken.Load() {
		return nil
	}
	cause := errors.New("the handler of a list replied without taking the filter, so the reply is withheld")
	id, _ := c.deny(ctx, decision.Error, cause) // The call fails either way.
	c.guard.logger.ErrorContext(ctx, cause.Error(), "method", c.name, "decision_id", id, "fix", "call interceptor.Filter and apply it")
	return refusal(connect.CodeInternal, "the reply was withheld", id)
}

// deny records a refusal that no rule made, and returns its decision id.
func (c *call) deny(ctx context.Context, code decision.Code, cause error) (string, error) {
	records := []audit.Record{c.newRecord(c.guard.current(), decision.Deny(code, cause.Error()))}
	records[0].Action = c.target.action
	err := c.record(ctx, records)
	return records[0].ID, err
}

func (c *call) newRecord(backend backend, verdict decision.Decision) audit.Record {
	record := audit.Record{Model: "guard", Decision: verdict, Revision: backend.Revision}
	if backend.Policy != nil {
		record.GuardDigest = backend.Policy.Digest()
	}
	if c.caller != nil {
		record.Subject = audit.Subject{Principal: c.caller.Name(), ClientID: c.caller.ClientID, Roles: c.caller.Roles}
	}
	return record
}

// record stamps the records and writes them.
func (c *call) record(ctx context.Context, records []audit.Record) error {
	now, traceID := time.Now(), traceIDOf(ctx)
	for i := range records {
		record := &records[i]
		record.ID, record.Method, record.TraceID = audit.NewID(now), c.name, traceID
		if record.Time.IsZero() {
			record.Time = now
		}
	}
	c.guard.telemetry.count(ctx, records)
	err := c.guard.sink.Write(ctx, records)
	if err == nil {
		return nil
	}
	if c.guard.telemetry.countLost(ctx, len(records)) {
		c.guard.logger.ErrorContext(ctx, "audit records cannot be written", "error", err, "calls_refused", !c.guard.auditBestEffort)
	}
	if c.guard.auditBestEffort {
		return nil
	}
	return auditUnavailable()
}

package guard

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// call is one authenticated RPC or HTTP request.
type call struct {
	guard  *Guard
	caller *identity.Principal
	// name is the procedure, or the HTTP method and path.
	name   string
	target target
	// method is nil for an HTTP route.
	method *resolver.Method
	// descriptor is nil for a route too, and for a method without a schema.
	descriptor protoreflect.MethodDescriptor
	// newError words a refusal as the call's transport does.
	newError transport.ErrorFunc
	// monitor is set for a stream or an HTTP route, before anything is authorized.
	monitor *monitor
	// latest is the grant for the request, or for a stream's last message.
	latest      atomic.Pointer[grant]
	obligations obligations
}

type callKey struct{}

// grant is a request that was allowed.
type grant struct {
	target  target
	authz   *resolver.AuthzContext
	backend backend
	// filter is set for a list.
	filter      *casbin.Filter
	filterTaken atomic.Bool
	// ids are the rows of a list that the server gives.
	ids        []string
	idsUntaken atomic.Bool
}

// resolveFunc says what a request needs permission for.
type resolveFunc func(ctx context.Context) (*resolver.AuthzContext, error)

// authenticate verifies the caller's token, and returns a context that holds the call.
func (c *call) authenticate(ctx context.Context, request identity.Request) (context.Context, error) {
	ctx = withRemoteTrace(ctx, request.Header)
	caller, err := c.guard.verifier.Authenticate(ctx, request)
	if err != nil {
		return nil, c.refuseToken(ctx, err)
	}
	c.caller = caller
	return context.WithValue(identity.NewContext(ctx, caller), callKey{}, c), nil
}

// authorizeRequest authorizes the request, or a message of a stream. A refusal ends a monitored call.
func (c *call) authorizeRequest(ctx context.Context, resolve resolveFunc) error {
	granted, err := c.authorize(ctx, c.target, resolve)
	if err == nil {
		c.latest.Store(granted)
	} else if c.monitor != nil {
		err = c.monitor.endIfError(err)
	}
	return err
}

// authorize resolves a request and enforces the policy on it.
func (c *call) authorize(ctx context.Context, target target, resolve resolveFunc) (granted *grant, err error) {
	ctx, end := c.guard.telemetry.start(ctx)
	defer func() { end(err) }()

	authz, err := resolve(ctx)
	if err == nil {
		err = c.guard.checkCount(countResources(authz))
	}
	if tooMany, ok := errors.AsType[tooManyError](err); ok {
		return nil, c.refuse(ctx, decision.InvalidResource, err, refusal(transport.InvalidArgument, tooMany.Error()))
	}
	if err != nil {
		return nil, c.refuse(ctx, decision.Error, err, permissionDenied)
	}
	if err := authz.Validate(); err != nil {
		return nil, c.refuse(ctx, decision.InvalidResource, err, permissionDenied)
	}
	if c.monitor != nil {
		granted, err = c.monitor.enforce(ctx, target, authz)
	} else {
		granted, err = c.enforce(ctx, c.backend(), target, authz)
	}
	if err == nil && len(authz.Remote) > 0 {
		err = c.enforceRemote(ctx, granted)
	}
	return granted, err
}

// enforce decides on each resource, records the decisions, and refuses unless all allow.
func (c *call) enforce(ctx context.Context, backend backend, target target, authz *resolver.AuthzContext) (*grant, error) {
	resources := authz.All()
	granted := &grant{target: target, authz: authz, backend: backend}
	records := make([]audit.Record, len(resources))
	for i := range records {
		record := &records[i]
		request := Request{Resource: resources[i], Caller: c.caller, Path: target.path, List: authz.List && i == 0}
		target.deniesOnly = authz.RemoteOnly && i == 0
		var filter *casbin.Filter
		record.Decision, filter = backend.decide(ctx, target, request)
		if record.Decision.Allowed {
			if decoded, verdict, denied := backend.deniedOnceDecoded(ctx, target, request); denied {
				request, record.Decision = decoded, verdict
			}
		}
		if request.List {
			granted.filter = filter
		}
		c.setSubjectAndPolicy(record, backend)
		record.ResourceType, record.Action, record.Dimensions = request.ResourceType, request.Action, request.Dimensions
		record.List = request.List
		record.Undeclared, record.DeniesOnly = !target.declared, target.deniesOnly
		if customOf(backend.Policy).ReadsClaims() {
			c.guard.recordClaims(&record.Subject, c.caller)
		}
		c.guard.addShadow(ctx, backend, target, request, record)
	}
	if err := c.record(ctx, records); err != nil {
		return nil, err
	}
	for i := range records {
		if !records[i].Decision.Allowed {
			denied := permissionDenied(records[i].ID)
			if explainer, ok := authz.Loaded.(guardhook.Explainer); ok {
				denied.Message = explainer.Explanation().After(denied.Message)
			}
			return nil, c.newError(denied)
		}
	}
	return granted, nil
}

// checkTaken withholds the reply of a handler that never took the filter or the ids of its list,
// and so may hold rows that the caller must not see, or that never learnt of its obligations.
func (c *call) checkTaken(ctx context.Context) error {
	var untaken, fix string
	switch granted := c.latest.Load(); {
	case granted == nil:
		return nil
	case granted.filter != nil && !granted.filterTaken.Load():
		untaken, fix = "of a list replied without taking the filter", "call guard.Filter and apply it"
	case granted.idsUntaken.Load():
		untaken, fix = "of a list replied without taking the ids", "call guard.IDs and return only those rows"
	case c.obligations.untaken.Load():
		untaken, fix = "replied without taking the obligations", "call guard.Obligations and carry them out"
	default:
		return nil
	}
	cause := errors.New("the handler " + untaken + ", so the reply is withheld")
	c.guard.logger.ErrorContext(ctx, cause.Error(), "method", c.name, "fix", fix)
	return c.refuse(ctx, decision.Error, cause, refusal(transport.Internal, "the reply was withheld"))
}

// refuse records a denial that no rule made, and returns the caller's error.
func (c *call) refuse(ctx context.Context, code decision.Code, cause error, newRefusal refusalFunc) error {
	return c.refuseWith(ctx, c.refusalRecord(code, cause), newRefusal)
}

func (c *call) refusalRecord(code decision.Code, cause error) audit.Record {
	record := audit.Record{Decision: decision.Deny(code, cause.Error()), Action: c.target.action, Method: c.name}
	c.setSubjectAndPolicy(&record, c.guard.current())
	return record
}

func (c *call) refuseWith(ctx context.Context, record audit.Record, newRefusal refusalFunc) error {
	records := []audit.Record{record}
	if err := c.record(ctx, records); err != nil {
		return err
	}
	return c.newError(newRefusal(records[0].ID))
}

// setSubjectAndPolicy fills in whom a record is about, and which policy decided.
func (c *call) setSubjectAndPolicy(record *audit.Record, backend backend) {
	record.Model, record.Revision, record.GuardDigest = "guard", backend.Revision, backend.Policy.Digest()
	if follower := c.guard.follower; follower != nil {
		record.RuleSet = follower.RuleSet()
	}
	if c.caller != nil {
		record.Subject = audit.Subject{Principal: c.caller.Name(), ClientID: c.caller.ClientID, Roles: c.caller.Roles}
	}
}

// record sets the fields that identify the records, and writes them.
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
	if !c.guard.write(ctx, records) {
		return c.newError(errAuditUnavailable)
	}
	return nil
}

// write passes records to the sink. It reports whether the call may go on.
func (g *Guard) write(ctx context.Context, records []audit.Record) bool {
	err := g.sink.Write(ctx, records)
	if err == nil {
		return true
	}
	g.telemetry.lost.Add(ctx, int64(len(records)))
	second := time.Now().Unix()
	lastLogged := g.lossLogged.Swap(second)
	if lastLogged != second {
		g.logger.ErrorContext(ctx, "audit records cannot be written", "error", err, "calls_refused", !g.auditBestEffort)
	}
	return g.auditBestEffort
}

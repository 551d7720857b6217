package guard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/transport"
	"github.com/postern-authz/postern/resolver"
)

// This file has the resources that the server decides on.

var (
	errNoServer       = errors.New("the guard has no server to ask; give it a client's GuardOption")
	serverUnavailable = refusal(transport.Unavailable, "the authorization server gave no decision")
)

// IDs returns, sorted, the ids of the objects that the caller of a list may see, without their type,
// or the names of the app resources. The handler must take them before it replies, or the reply is
// withheld. In a stream that receives several messages, each has its own. Outside such a list there are none.
func IDs(ctx context.Context) []string {
	granted := grantOf(ctx)
	if granted == nil {
		return nil
	}
	granted.idsUntaken.Store(false)
	return slices.Clone(granted.ids)
}

func (g *Guard) checkServer(method *resolver.Method) error {
	if g.server == nil && remote.Declares(method.Declaration()) {
		return fmt.Errorf("%s declares a remote resource, but %w", method.Procedure(), errNoServer)
	}
	return nil
}

// countResources leaves out an own resource that only stands for the method.
func countResources(authz *resolver.AuthzContext) int {
	count := len(authz.Resources) + len(authz.Remote)
	if !authz.RemoteOnly {
		count++
	}
	return count
}

// decideDenies allows what no rule speaks of. Without it, a deny on everything would not stop a method
// that has only remote resources. Rules that are missing, or cannot be evaluated, may hide such a deny.
func (b backend) decideDenies(ctx context.Context, called target, request Request) decision.Decision {
	called.deniesOnly = false
	// A deny on "delete" reaches DeleteProject, whichever relation that needs.
	for _, action := range slices.Compact([]string{request.Action, called.action}) {
		request.Action = action
		verdict, _ := b.decide(ctx, called, request)
		if !verdict.Allowed && (verdict.Code != decision.NoMatch || (b.Policy == nil && b.authorizer == nil)) {
			return verdict
		}
	}
	return decision.Decision{Allowed: true, Code: decision.Allowed, Detail: "no guard rule denies it, so the server decides"}
}

// enforceRemote has the server decide on a request that the guard's rules have allowed, and records its decisions.
func (c *call) enforceRemote(ctx context.Context, granted *grant) error {
	resources := make([]remote.Resource, len(granted.authz.Remote))
	for i, resource := range granted.authz.Remote {
		resources[i] = remote.Opaque(resource).Resource()
	}
	records, ids, err := c.askServer(ctx, resources)
	if err != nil {
		return err
	}
	if err := c.record(ctx, records); err != nil {
		return err
	}
	if at := slices.IndexFunc(records, isDenial); at >= 0 {
		return c.newError(permissionDenied(records[at].ID))
	}
	granted.ids = ids
	granted.idsUntaken.Store(slices.ContainsFunc(resources, isList))
	c.obligations.add(records)
	if c.monitor == nil {
		return nil
	}
	c.monitor.rememberRemote(ctx, resources, ids)
	return c.monitor.check(ctx) // The call may have been ended while the server was asked.
}

func isDenial(record audit.Record) bool    { return !record.Decision.Allowed }
func isList(resource remote.Resource) bool { return resource.List }

// askServer returns a record, not yet written, for each resource, and the ids of the list among them if there
// is one and all else is allowed. If the server does not decide, it records that and returns the caller's error.
func (c *call) askServer(ctx context.Context, resources []remote.Resource) (records []audit.Record, ids []string, err error) {
	if c.guard.server == nil {
		return nil, nil, c.refuseUndecided(ctx, resources[0], errNoServer)
	}
	if single := slices.DeleteFunc(slices.Clone(resources), isList); len(single) > 0 {
		verdicts, revision, err := c.guard.server.Decide(ctx, c.caller, single, c.guard.fulfillable)
		if err != nil {
			return nil, nil, c.refuseUndecided(ctx, single[0], err)
		}
		for i, resource := range single {
			records = append(records, c.remoteRecord(resource, c.guard.requireFulfillable(verdicts[i]), revision))
		}
	}
	at := slices.IndexFunc(resources, isList)
	if at < 0 || slices.ContainsFunc(records, isDenial) {
		return records, nil, nil
	}
	ids, revision, err := c.guard.server.List(ctx, c.caller, resources[at], c.guard.maxResources)
	if err != nil {
		return nil, nil, c.refuseUndecided(ctx, resources[at], err)
	}
	if len(ids) > c.guard.maxResources {
		cause := fmt.Sprintf("the list is past the limit of %d resources", c.guard.maxResources)
		record := c.remoteRecord(resources[at], decision.Deny(decision.Error, cause), revision)
		return nil, nil, c.refuseWith(ctx, record, refusal(transport.ResourceExhausted, cause))
	}
	verdict := decision.Decision{Allowed: true, Code: decision.Allowed, Detail: fmt.Sprintf("the caller may see %d of them", len(ids))}
	return append(records, c.remoteRecord(resources[at], verdict, revision)), ids, nil
}

// refuseUndecided keeps the server's error from the caller, since it is about the service's own token and rights.
func (c *call) refuseUndecided(ctx context.Context, resource remote.Resource, cause error) error {
	if ctx.Err() != nil && c.latest.Load() != nil {
		return context.Cause(ctx) // A stream that was allowed has ended meanwhile, which is no refusal.
	}
	if _, invalid := errors.AsType[guardhook.InvalidQuestionError](cause); invalid {
		verdict := decision.Deny(decision.InvalidResource, "the server refused the question: "+cause.Error())
		return c.refuseWith(ctx, c.remoteRecord(resource, verdict, 0), permissionDenied)
	}
	second := time.Now().Unix()
	if ctx.Err() == nil && c.guard.outageLogged.Swap(second) != second {
		c.guard.logger.ErrorContext(ctx, "calls are refused, because the server gives no decisions", "method", c.name, "error", cause)
	}
	verdict := decision.Deny(decision.Error, "the server gave no decision: "+cause.Error())
	return c.refuseWith(ctx, c.remoteRecord(resource, verdict, 0), serverUnavailable)
}

func (c *call) remoteRecord(resource remote.Resource, verdict decision.Decision, revision uint64) audit.Record {
	return audit.Record{
		Subject: audit.Subject{Principal: c.caller.Name(), ClientID: c.caller.ClientID, Roles: c.caller.Roles},
		Model:   resource.Model, Tenant: resource.Tenant, Application: resource.Application, ResourceType: resource.RecordType(), Resource: resource.Names,
		Action: resource.Action, List: resource.List, Decision: verdict, Revision: revision,
	}
}

// requireFulfillable repeats the server's check, since it is this service that must carry the obligations out.
func (g *Guard) requireFulfillable(verdict decision.Decision) decision.Decision {
	for _, fqn := range verdict.Obligations {
		if (verdict.Allowed || verdict.Code == decision.ObligationUnmet) && !slices.Contains(g.fulfillable, strings.ToLower(fqn)) {
			return decision.Decision{
				Code: decision.ObligationUnmet, Obligations: verdict.Obligations,
				Detail: "the service does not fulfil " + fqn + "; see guard.WithObligations",
			}
		}
	}
	return verdict
}

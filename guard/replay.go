package guard

import (
	"context"
	"strings"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/resolver"
)

// Replay returns what a guard with the given policy would have decided, in place
// of one of a guard's own records. A model that reads claims needs a record from [WithAuditClaims].
// The policy has no say in a remote resource, so such a record keeps its decision.
func Replay(ctx context.Context, policy *casbin.Policy, record *audit.Record) decision.Decision {
	if len(record.Resource) > 0 {
		return record.Decision
	}
	called := rpcTarget(record.Method, !record.Undeclared)
	if method, path, isHTTP := strings.Cut(record.Method, " "); isHTTP {
		called = httpTarget(method, path, !record.Undeclared)
	}
	called.deniesOnly = record.DeniesOnly
	caller := &identity.Principal{ClientID: record.Subject.ClientID, Roles: record.Subject.Roles, Claims: record.Subject.Claims}
	caller.Type, caller.ID, _ = strings.Cut(record.Subject.Principal, ":")
	verdict, _ := backend{Version: policy.Current()}.decide(ctx, called, Request{
		Resource: resolver.Resource{ResourceType: record.ResourceType, Action: record.Action, Dimensions: record.Dimensions},
		Caller:   caller, Path: called.path, List: record.List,
	})
	return verdict
}

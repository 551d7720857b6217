package inspection

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
)

// ruleSetOf returns the rule set that a request names, if it does.
func ruleSetOf(request proto.Message) string {
	if named, ok := request.(interface{ GetRuleSet() string }); ok {
		return named.GetRuleSet()
	}
	return ""
}

// admitRuleSet makes a request that names a rule set need the right to read that set, and no other right.
func admitRuleSet(_ context.Context, request proto.Message, authz *resolver.AuthzContext) error {
	if name := ruleSetOf(request); name != "" {
		authz.SetResources(admin.OnRuleSet(name, admin.Read))
	}
	return nil
}

// rulesOf returns the rules of a set, or the server's own for the empty name. The caller must be allowed to read them.
func rulesOf(policy *snapshot.Snapshot, name string) (*casbin.Policy, error) {
	rules, refusal := guard.RulesOf(policy.Policies, name)
	switch {
	case refusal == nil:
		return rules, nil
	case refusal.Code == decision.UnknownResource:
		return nil, connect.NewError(connect.CodeNotFound, errors.New(refusal.Detail))
	default:
		return nil, connect.NewError(connect.CodeFailedPrecondition, errors.New(refusal.Detail))
	}
}

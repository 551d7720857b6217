package engine

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/guard"
)

// Replayer decides audit records again, under another policy. It is not safe for concurrent use.
type Replayer struct {
	engine *Engine
	// chain is that of the last record. The records of one call share theirs, which may be large.
	chain    Chain
	subjects []audit.Subject
}

// NewReplayer returns a replayer for a policy.
func NewReplayer(policy *snapshot.Snapshot) *Replayer { return &Replayer{engine: Offline(policy)} }

// Decide returns what the policy would have decided in place of a record, at the time that it was made.
func (r *Replayer) Decide(ctx context.Context, record *audit.Record) (decision.Decision, error) {
	policy := r.engine.pinned
	if record.Caller == "" { // The guard's own record, of an admission.
		rules, refusal := guard.RulesOf(policy.Policies, record.RuleSet)
		if refusal != nil {
			return refusal.Decision(), nil
		}
		return interceptor.Replay(ctx, rules, record), nil
	}
	subjects := append([]audit.Subject{record.Subject}, record.Chain...)
	if !slices.EqualFunc(subjects, r.subjects, sameSubject) {
		r.subjects, r.chain = subjects, make(Chain, len(subjects))
		for i, subject := range subjects {
			r.chain[i] = recordedEntity(policy.Directory, subject)
		}
	}
	result, err := r.engine.Decide(ctx, &Call{Time: &record.Time, Items: []Item{{
		Chains: []Chain{r.chain},
		Question: model.Question{
			Action: record.Action, ActionAttributes: record.ActionAttributes, Context: record.Context,
			AnyAction: record.AnyAction, CallerClientID: record.CallerClientID, Fulfillable: record.Fulfillable,
		},
		Resources: []model.Resource{{
			PolicyScope: model.PolicyScope{Model: record.Model, Tenant: record.Tenant, Application: record.Application, RuleSet: record.RuleSet},
			Type:        record.ResourceType, Names: record.Resource, Dimensions: record.Dimensions, Attributes: record.ResourceAttributes,
		}},
	}}})
	if err != nil {
		return decision.Decision{}, err
	}
	return result.Decisions[0], nil
}

// recordedEntity returns nil for the subject of a record whose chain had none.
func recordedEntity(entities directory.Directory, recorded audit.Subject) Entity {
	switch recorded.Form {
	case "":
		return nil
	case audit.ByRegistration:
		return Registered(recorded.Principal)
	default:
		return Resolved{directory.Reresolve(entities, &model.Subject{
			Principal: recorded.Principal, ClientID: recorded.ClientID, Roles: recorded.Roles, Given: recorded.Claims, Properties: recorded.Properties,
			Origin: model.Origin{Form: recorded.Form, Email: recorded.Email, StoredRoles: recorded.StoredRoles},
		})}
	}
}

func sameSubject(a, b audit.Subject) bool {
	return a.Principal == b.Principal && a.ClientID == b.ClientID && a.Form == b.Form && a.Email == b.Email &&
		sameRoles(a.Roles, b.Roles) && sameRoles(a.StoredRoles, b.StoredRoles) &&
		sameClaims(a.Claims, b.Claims) && slices.EqualFunc(a.Properties, b.Properties, sameClaims)
}

// sameRoles does not read a list that two records share, or the cost would be records times roles.
func sameRoles(a, b []string) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

func sameClaims(a, b *structpb.Struct) bool { return proto.Equal(a, b) }

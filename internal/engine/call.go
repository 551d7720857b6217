package engine

import (
	"time"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/gateway"
	"github.com/postern-authz/postern/internal/model/guard"
)

// Call asks for decisions, all from one snapshot.
type Call struct {
	Items []Item
	// Context is that of each item that has none of its own.
	Context     *structpb.Struct
	MinRevision uint64
	// Time, if set, is when the questions are asked. The default is the present.
	Time *time.Time
	// StopAt, if set, ends the call after the first decision for which it returns true.
	StopAt func(decision.Decision) bool
	// Scope is set by a door that serves one part of the policy. It stands in where an item names none.
	Scope model.PolicyScope
	// SingleRequest is set if the items are the evaluations of one request, and not a request each.
	SingleRequest bool
	// LongLists lets chains and resources go past their own limits. A decision on one
	// then counts as several towards the call's limit, so the call can cost no more.
	LongLists bool

	// caller is kept by [Call.Needs].
	caller       Caller
	withinLimits bool
	// listed and pastLimit are kept by [Clip].
	listed    int
	pastLimit error
}

// Item asks one question about each of its resources, for each of its chains.
type Item struct {
	Chains []Chain
	// Question gets its time from the call.
	Question  model.Question
	Resources []model.Resource
	// Actions, if set, has each decision recorded once for each, in place of the question's action.
	Actions []string
	// Invalid is set by [InvalidItem].
	Invalid string

	// match is set by [AskRoute].
	match *gateway.Match
}

// Ask returns the item that asks for one decision.
func Ask(subject Entity, question model.Question, resource model.Resource) Item {
	return Item{Chains: []Chain{{subject}}, Question: question, Resources: []model.Resource{resource}}
}

// InvalidItem stands for a question that a door could not read. It is denied, and the cause is audited.
func InvalidItem(cause, callerClientID string) Item {
	item := Ask(nil, model.Question{CallerClientID: callerClientID}, model.Resource{})
	item.Invalid = cause
	return item
}

// Result is the answer to a [Call].
type Result struct {
	Version

	// Decisions are ordered by item, then by resource, then by chain.
	Decisions []decision.Decision
}

// Version identifies the policy that gave an answer.
type Version struct {
	Revision    uint64
	GuardDigest string
}

// VersionOf returns the version of a snapshot.
func VersionOf(policy *snapshot.Snapshot) Version {
	return Version{policy.Revision, policy.Guard.Digest()}
}

// guardDigest returns the digest of a rule set, or of the server's own rules. It is empty for a set that cannot decide.
func guardDigest(policy *snapshot.Snapshot, ruleSet string) string {
	rules, _ := guard.RulesOf(policy.Policies, ruleSet)
	return rules.Digest()
}

package grants

import (
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
)

// resourceType is the guard's resource type for these methods.
const resourceType = "relations.grant"

// The relation names that the methods rely on, in any model.
const (
	adminRelation    = "admin"
	writer           = "writer"
	reader           = "reader"
	setPolicy        = "set_iam_policy"
	getPolicy        = "get_iam_policy"
	membershipCreate = "membership_create"
	membershipDelete = "membership_delete"
	membershipGet    = "membership_get"
	userCreate       = "user_create"
	groupCreate      = "group_create"
	member           = "member"
	assignee         = "assignee"
)

// errRefused ends an operation. The client gets the refusal of the denying decision in its place.
var errRefused = connect.NewError(connect.CodePermissionDenied, errors.New("permission denied"))

// txn is one call's transaction on one object.
//
// Until the model has allowed the caller, an error may depend only on the request.
// A denial says more only about an object that the caller may see, so that it does not reveal what exists.
type txn struct {
	*admin.Tx

	object string
	policy *relations.Policy
	caller engine.Entity
	// checked has the relations that were already allowed, so that each is audited once.
	checked map[relations.Tuple]bool
	// checker is nil if the caller can be no subject of the model, and so is refused everything.
	checker *relations.Checker
	reach   *relations.Reach
}

// begin records the right that the guard must allow. That right also covers the tuples that are written.
func begin(tx *admin.Tx, action, object string) (*txn, error) {
	scope := admin.Scope{"type": resolver.Any}
	err := relations.CheckObject(object)
	if err == nil {
		scope["type"] = relations.TypeOf(object)
	}
	tx.Need(resolver.Resource{ResourceType: resourceType, Action: action, Dimensions: scope})
	tx.ActAs(resourceType, action)
	if err != nil {
		return nil, invalid(err)
	}
	caller := &model.Subject{
		Principal: tx.Caller.Name(), ClientID: tx.Caller.ClientID, Roles: tx.Caller.Roles,
		Origin: model.Origin{Form: audit.ByClaims},
	}
	t := &txn{
		Tx: tx, policy: relations.From(tx.Catalog), object: object, caller: engine.Resolved{Subject: caller}, checked: map[relations.Tuple]bool{},
	}
	subject, _ := t.policy.Principal(caller.Principal)
	t.checker, _ = t.policy.Checker(subject)
	t.reach = t.policy.Reach(subject, controls)
	return t, nil
}

// holds reports whether the caller has a relation. It is not audited, so it may only choose what to require or explain.
func (t *txn) holds(object, name string) bool {
	return t.checker != nil && t.checker.Check(object, name).Allowed
}

// require refuses the call unless the caller has each relation to an object. A relation that the model lacks is denied.
func (t *txn) require(object string, names ...string) error {
	for _, name := range names {
		key := relations.Tuple{Object: object, Relation: name}
		if t.checked[key] {
			continue
		}
		item := engine.Ask(t.caller, model.Question{Action: name}, relations.Resource(object))
		result, err := t.Decide(&engine.Call{Items: []engine.Item{item}, Time: new(t.Now.AsTime())})
		if err != nil {
			return err
		}
		if !result.Decisions[0].Allowed {
			t.explain(object, name)
			return errRefused
		}
		t.checked[key] = true
	}
	return nil
}

// explain names the relation that is missing, to a caller that may see the object or its grants.
func (t *txn) explain(object, missing string) {
	if t.holds(object, reader) || t.holds(object, getPolicy) {
		t.ExplainDenial(fmt.Sprintf("you lack %s on %.300q", missing, object))
	}
}

func (t *txn) put(tuple relations.Tuple) { t.Put(relations.TupleKind, tuple.Message()) }

func (t *txn) remove(tuple relations.Tuple) { t.Delete(relations.TupleKind, tuple.String()) }

// commit returns the revision that will hold the changes.
func (t *txn) commit() (uint64, error) {
	result, err := t.Result()
	if len(result.Changes) > 0 {
		return t.Revision + 1, err
	}
	return t.Revision, err
}

// warningsOf returns the warnings about the changes of an operation that ended with err.
func warningsOf(tx *admin.Tx, err error) []*posternv1.Problem {
	if err != nil {
		return nil
	}
	result, _ := tx.Result() // The commit has computed it.
	var problems []*posternv1.Problem
	for _, warning := range result.Warnings {
		problems = append(problems, admin.ProblemOf(warning))
	}
	return problems
}

func invalid(err error) error { return connect.NewError(connect.CodeInvalidArgument, err) }

func invalidf(format string, args ...any) error { return invalid(fmt.Errorf(format, args...)) }

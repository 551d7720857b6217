package grants

import (
	"errors"
	"fmt"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/resolver"
)

// resourceType is what the guard knows these methods by.
const resourceType = "relations.grant"

// The relations that the methods go by, in any model.
const (
	adminRelation    = "admin"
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

// delegate is the caller at work on one object.
//
// Until the model has let the caller in, an error may depend only on the request.
// After a denial it is always the same one, so it tells nothing of what exists.
type delegate struct {
	*admin.Tx

	object    string
	Relations *relations.Policy
	caller    engine.Entity
	// held has what has been required so far, so that each is audited once.
	held map[relations.Tuple]bool
}

// begin says what the guard must allow, which then covers the tuples that are written too.
func begin(tx *admin.Tx, action, object string) (*delegate, error) {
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
	return &delegate{
		Tx: tx, Relations: relations.From(tx.Catalog), object: object, caller: engine.Resolved{Subject: caller}, held: map[relations.Tuple]bool{},
	}, nil
}

// require refuses the call unless the caller has each relation to an object. One that the model lacks, nobody has.
func (d *delegate) require(object string, names ...string) error {
	for _, name := range names {
		key := relations.Tuple{Object: object, Relation: name}
		if d.held[key] {
			continue
		}
		item := engine.Ask(d.caller, model.Question{Action: name, Now: d.Now.AsTime()}, relations.Resource(object))
		result, err := d.Decide(&engine.Call{Items: []engine.Item{item}})
		if err != nil {
			return err
		}
		if !result.Decisions[0].Allowed {
			return errRefused
		}
		d.held[key] = true
	}
	return nil
}

func (d *delegate) put(tuple relations.Tuple) { d.Put(relations.TupleKind, tuple.Message()) }

func (d *delegate) remove(tuple relations.Tuple) { d.Delete(relations.TupleKind, tuple.String()) }

// commit returns the revision that will hold the changes.
func (d *delegate) commit() (uint64, error) {
	result, err := d.Result()
	if len(result.Changes) > 0 {
		return d.Revision + 1, err
	}
	return d.Revision, err
}

func invalid(err error) error { return connect.NewError(connect.CodeInvalidArgument, err) }

func invalidf(format string, args ...any) error { return invalid(fmt.Errorf(format, args...)) }

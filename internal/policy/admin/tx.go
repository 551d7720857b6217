package admin

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// maxObjectBytes leaves an object room in a message of the default size.
const maxObjectBytes = 3 << 20

// Tx is one attempt at an operation, on one snapshot. It changes nothing: it
// gathers the changes and what they need, to be authorized and then committed.
type Tx struct {
	*View

	// Now is the time of the operation. A part whose updated_at is set to this very
	// pointer counts as changed, even if its labels are not.
	Now *timestamppb.Timestamp
	// DryRun is set by an operation whose changes are not to be committed.
	DryRun bool
	// RefuseCrossTenantGrants makes an error of the warning about a grant to another tenant's group.
	RefuseCrossTenantGrants bool
	// Caller is who sent the request.
	Caller *identity.Principal
	// Decide asks the engine, on the transaction's snapshot. The decisions are audited
	// once the guard has admitted the operation, and a denial refuses it.
	Decide func(*engine.Call) (engine.Result, error)

	// method is what the method declares. It is the need of an operation that records none.
	method resolver.Resource
	// acting, if it has a type, replaces the type and actions that changes would need.
	acting  resolver.Resource
	needs   *needs
	puts    []catalog.Draft
	deletes []catalog.ID
	// written has each object that is put, and nil for each that is deleted.
	written map[catalog.ID]proto.Message
	// cascades have yet to run.
	cascades []func()
	// err is why the first put that may not be made is refused.
	err error
	// warnings are those that depend on the caller, or on what is replaced.
	warnings catalog.Findings
	// unreported has the objects that a cascade changes although the caller may not read them.
	unreported map[catalog.ID]bool
	// given has the objects of [Tx.PutGiven], which hold nothing that the caller does not know.
	given map[proto.Message]bool
	// refusal and denial are the texts of [Tx.ExplainRefusal] and [Tx.ExplainDenial].
	refusal, denial string
	// iamDeletions have yet to be cascaded.
	iamDeletions []proto.Message
	// compiled keeps the rule sets that were checked in memory, so that the next snapshot need not compile them again.
	compiled []*ruleset.Rules
	// result is cached until the next change.
	result *catalog.Result
}

// NewTx starts an attempt at a method of the given resource type and action.
func NewTx(view *View, resourceType, action string) *Tx {
	method := resolver.Resource{ResourceType: resourceType, Action: action}
	for _, access := range accessByKind {
		if access.resourceType == resourceType {
			method = access.resource(action, nil)
		}
	}
	now := timestamppb.New(time.Now().Truncate(time.Microsecond))
	return &Tx{
		View: view, Now: now, method: method, needs: newNeeds(),
		written: map[catalog.ID]proto.Message{}, unreported: map[catalog.ID]bool{}, given: map[proto.Message]bool{},
	}
}

// Need requires the caller to be allowed a resource.
func (tx *Tx) Need(resource resolver.Resource) { tx.needs.add(resource) }

// NeedWithin requires the method's own action, or that of [Tx.ActAs], within a
// scope. A nil scope is everywhere, which is what to ask when an id is unknown: a
// caller that could be refused the object must not learn that there is none.
func (tx *Tx) NeedWithin(scope Scope) { tx.Need(tx.within(scope)) }

// MayWithin reports whether the caller has what [Tx.NeedWithin] would require.
func (tx *Tx) MayWithin(scope Scope) bool {
	need := tx.within(scope)
	return tx.filter(need.ResourceType, need.Action).Allows(need.Dimensions)
}

func (tx *Tx) within(scope Scope) resolver.Resource {
	need := tx.method
	if tx.acting.ResourceType != "" {
		need = tx.acting
	}
	need.Dimensions = make(Scope, len(tx.method.Dimensions))
	for name := range tx.method.Dimensions {
		need.Dimensions[name] = cmp.Or(scope[name], resolver.Any)
	}
	return need
}

// NeedOn requires an action in an object's scope.
func (tx *Tx) NeedOn(kind *catalog.Kind, action string, object proto.Message) {
	tx.Need(tx.resourceOf(accessByKind[kind], tx.Catalog, action, object))
}

// Find returns an object by a key as a user would type it. If there is none, it
// requires the action in the scope that the key implies.
func (tx *Tx) Find(kind *catalog.Kind, action, key string) (storedKey string, object proto.Message, found bool) {
	access := accessByKind[kind]
	var scope Scope
	if access.parseKey != nil {
		key, scope = access.parseKey(key)
	}
	object, found = tx.Catalog.Get(catalog.ID{Kind: kind.Name, Key: key})
	if !found {
		tx.Need(access.resource(action, scope))
	}
	return key, object, found
}

// ActAs makes later changes need this type and action, in every scope that they
// touch, whatever their kinds. It suits a method whose changes cascade.
func (tx *Tx) ActAs(resourceType, action string) {
	tx.acting = resolver.Resource{ResourceType: resourceType, Action: action}
}

// ActAsDeclared is [Tx.ActAs] with the method's own type and action.
func (tx *Tx) ActAsDeclared() { tx.ActAs(tx.method.ResourceType, tx.method.Action) }

// Put creates or replaces an object. It takes ownership of it, brings it into its
// stored form and fills in its metadata. It returns the key, and what is replaced.
func (tx *Tx) Put(kind *catalog.Kind, object proto.Message) (key string, before proto.Message) {
	return tx.put(catalog.Draft{Kind: kind, Message: object, Strict: true})
}

// PutGiven is [Tx.Put] for an object that the caller gives whole, and from which it may leave out what the server can supply.
func (tx *Tx) PutGiven(kind *catalog.Kind, object proto.Message) (key string, before proto.Message) {
	if fillIn := accessByKind[kind].fillIn; fillIn != nil {
		fillIn(tx, object)
	}
	tx.given[object] = true
	return tx.Put(kind, object)
}

func (tx *Tx) put(draft catalog.Draft) (key string, before proto.Message) {
	kind, object := draft.Kind, draft.Message
	checked := kind.Check(object)
	id := catalog.ID{Kind: kind.Name, Key: checked.Key}
	before, _ = tx.Catalog.Get(id)
	defer tx.needs.because(catalog.Change{Kind: kind, Key: checked.Key, Before: before, After: object})()
	access := accessByKind[kind]
	if access.ignores != nil && access.ignores(tx, object) {
		tx.needChange(kind, before, object)
		return checked.Key, before
	}
	tx.written[id] = object
	if access.checkReplace != nil && before != nil && tx.err == nil {
		if err := access.checkReplace(before, object); err != nil {
			tx.err = connect.NewError(connect.CodeFailedPrecondition, fmt.Errorf("%s: %w", id, err))
		}
	}
	if len(checked.Errors) == 0 {
		fillMetadata(before, object, tx.Now)
		if access.prepare != nil && tx.err == nil {
			tx.err = access.prepare(tx, before, object)
		}
	}
	if size, limit := proto.Size(object), cmp.Or(access.maxBytes, maxObjectBytes); size > limit && tx.err == nil {
		tx.err = connect.NewError(connect.CodeResourceExhausted,
			fmt.Errorf("%s would take %d bytes; the limit is %d, so that an export can be applied again", id, size, limit))
	}
	tx.puts = append(tx.puts, draft)
	tx.result = nil
	tx.needChange(kind, before, object)
	tx.checkRemoval(kind, before, object)
	return checked.Key, before
}

// Delete removes an object, if it is stored.
func (tx *Tx) Delete(kind *catalog.Kind, key string) {
	before, _ := tx.Catalog.Get(catalog.ID{Kind: kind.Name, Key: key})
	tx.DeleteRenamed(kind, key)
	tx.checkRemoval(kind, before, nil)
}

// DeleteRenamed is [Tx.Delete] for an object that is put under another key, which a deny on Delete does not stop.
func (tx *Tx) DeleteRenamed(kind *catalog.Kind, key string) {
	id := catalog.ID{Kind: kind.Name, Key: key}
	if before, stored := tx.Catalog.Get(id); stored {
		change := catalog.Change{Kind: kind, Key: key, Before: before}
		defer tx.needs.because(change)()
		tx.deletes = append(tx.deletes, id)
		tx.result = nil
		tx.written[id] = nil
		tx.needChange(kind, before, nil)
		if cascade := accessByKind[kind].cascade; cascade != nil {
			tx.cascades = append(tx.cascades, func() {
				defer tx.needs.because(change)()
				cascade(tx, before)
			})
		}
	}
}

// putUnchecked makes a change that follows from another, and for which the caller needs no rights of its own.
func (tx *Tx) putUnchecked(kind *catalog.Kind, key string, object proto.Message) {
	id := catalog.ID{Kind: kind.Name, Key: key}
	tx.unreported[id] = tx.hidden(id)
	tx.written[id] = object
	tx.puts = append(tx.puts, catalog.Draft{Kind: kind, Message: object})
	tx.result = nil
}

// Reports reports whether the caller may be told of a change in the result.
func (tx *Tx) Reports(change catalog.Change) bool {
	return !tx.unreported[catalog.ID{Kind: change.Kind.Name, Key: change.Key}]
}

func (tx *Tx) warnf(kind *catalog.Kind, key, field, format string, args ...any) {
	tx.warnings = append(tx.warnings, catalog.Finding{ID: catalog.ID{Kind: kind.Name, Key: key}, Field: field, Message: fmt.Sprintf(format, args...)})
}

// touches reports whether the transaction has put or deleted an object.
func (tx *Tx) touches(id catalog.ID) bool {
	_, touched := tx.written[id]
	return touched
}

// needChange records the needs of a change, in the object's scope both before and after it.
func (tx *Tx) needChange(kind *catalog.Kind, before, after proto.Message) {
	if access := accessByKind[kind]; access.needs != nil {
		access.needs(tx, before, after)
	} else {
		tx.needInScopes(*access, before, after)
	}
}

// needInScopes is [Tx.needChange] for a kind without needs of its own.
func (tx *Tx) needInScopes(access access, before, after proto.Message) {
	actions := []string{tx.acting.Action}
	if access.extraNeeds != nil {
		for _, need := range access.extraNeeds(tx.Catalog, before, after) {
			tx.Need(need)
		}
	}
	if tx.acting.ResourceType == "" {
		actions = access.actionsOf(before, after)
	} else {
		access.resourceType = tx.acting.ResourceType
	}
	for _, object := range []proto.Message{before, after} {
		if object == nil {
			continue
		}
		var others []Scope
		if access.alsoAffects != nil && !proto.Equal(before, after) {
			others = access.alsoAffects(tx.Catalog, object)
		}
		for _, action := range actions {
			tx.Need(access.resourceOf(tx.Catalog, action, object))
			for _, scope := range others {
				tx.Need(access.resource(action, scope))
			}
		}
	}
}

// runCascades makes the changes that follow from the deletions so far. A cascade may queue others.
func (tx *Tx) runCascades() {
	for len(tx.cascades) > 0 {
		next := tx.cascades[0]
		tx.cascades = tx.cascades[1:]
		next()
	}
}

// Result checks the changes as a whole, and returns the catalog that they make.
// Its error is ready for the client.
func (tx *Tx) Result() (catalog.Result, error) {
	tx.runCascades()
	if tx.err != nil {
		return catalog.Result{}, tx.err
	}
	if tx.result != nil {
		return *tx.result, nil
	}
	result, err := tx.Catalog.Apply(tx.puts, tx.deletes)
	if err != nil {
		return catalog.Result{}, refusal(err, tx.hidden)
	}
	if err := tx.Routes.CheckRemovals(result.Changes); err != nil {
		return catalog.Result{}, connect.NewError(connect.CodeFailedPrecondition, err)
	}
	if tx.RefuseCrossTenantGrants {
		if err := relations.CheckTenants(result); err != nil {
			return catalog.Result{}, connect.NewError(connect.CodeFailedPrecondition, err)
		}
	}
	result.Warnings = slices.DeleteFunc(tx.FilterWarnings(slices.Concat(tx.warnings, result.Warnings)),
		func(warning catalog.Finding) bool { return tx.unreported[warning.ID] })
	tx.result = &result
	return result, nil
}

// hidden reports whether an object is one that the caller may not read, and has not written itself.
func (tx *Tx) hidden(id catalog.ID) bool {
	return tx.unreported[id] || !tx.touches(id) && tx.isUnreadable(id)
}

func (tx *Tx) isUnreadable(id catalog.ID) bool {
	object, stored := tx.Catalog.Get(id)
	kind, err := models.KindNamed(id.Kind)
	return stored && err == nil && !tx.Can(kind, Read, object)
}

// Needs returns what the caller must be allowed. It is never empty. It runs the cascades
// first, so it covers all that [Tx.Result] changes, whichever of the two is called first.
func (tx *Tx) Needs() []resolver.Resource {
	tx.runCascades()
	if len(tx.needs.list) == 0 {
		return []resolver.Resource{tx.method}
	}
	return tx.needs.reduce(tx.View)
}

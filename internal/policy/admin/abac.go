package admin

import (
	"slices"
	"strings"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

func abacAccess() map[*catalog.Kind]*access {
	dimensions := []string{"namespace", "attribute"}
	conditionSets := &access{
		resourceType: "policy.subject_mapping", dimensions: dimensions,
		scope: typed(inNamespace[*posternv1.ConditionSet]), alsoAffects: typed(mappingsOfSet),
	}
	return map[*catalog.Kind]*access{
		abac.NamespaceKind: {
			resourceType: "policy.namespace", dimensions: dimensions, parseKey: parseNamespaceKey, actions: namespaceActions,
			scope: typed(func(_ catalog.Catalog, namespace *posternv1.Namespace) Scope {
				return ABACScope(namespace.GetName(), "")
			}),
		},
		abac.AttributeKind: {
			resourceType: "policy.attribute", dimensions: dimensions, parseKey: parseFQNKey, actions: attributeActions,
			scope: typed(func(_ catalog.Catalog, attribute *posternv1.Attribute) Scope {
				return ABACScope(attribute.GetNamespace(), attribute.GetName())
			}),
		},
		abac.ActionKind: {
			resourceType: "policy.action", dimensions: dimensions, parseKey: parseActionKey,
			scope: typed(inNamespace[*posternv1.Action]), alsoAffects: typed(ownerOfActionID),
		},
		abac.ConditionSetKind: conditionSets,
		abac.SubjectMappingKind: {
			resourceType: "policy.subject_mapping", dimensions: dimensions,
			scope: typed(func(_ catalog.Catalog, mapping *posternv1.SubjectMapping) Scope { return FQNScope(mapping.GetValue()) }),
			// A mapping reveals its set. Using another namespace's set needs Write, since its owner can then no longer change it alone.
			extraNeeds: func(objects catalog.Catalog, before, after proto.Message) []resolver.Resource {
				name := as[*posternv1.SubjectMapping](after).GetConditionSet()
				set, stored := objects.Get(catalog.ID{Kind: abac.ConditionSetKind.Name, Key: name})
				if !stored || name == as[*posternv1.SubjectMapping](before).GetConditionSet() {
					return nil
				}
				action := Read
				if owner := as[*posternv1.ConditionSet](set).GetNamespace(); owner != "" && owner != FQNScope(as[*posternv1.SubjectMapping](after).GetValue())["namespace"] {
					action = Write
				}
				return []resolver.Resource{conditionSets.resourceOf(objects, action, set)}
			},
			prepare: needSetOfMovedMapping,
		},
		abac.RegisteredResourceKind: {
			resourceType: "policy.registered_resource", dimensions: dimensions, parseKey: parseFQNKey,
			scope: typed(inNamespace[*posternv1.RegisteredResource]), alsoAffects: typed(pairedValues),
			actions: valueActions((*posternv1.RegisteredResource).GetValues),
		},
		abac.ObligationKind: {
			resourceType: "policy.obligation", dimensions: dimensions, parseKey: parseFQNKey,
			scope: typed(inNamespace[*posternv1.Obligation]), alsoAffects: typed(triggeringValues),
			actions: valueActions((*posternv1.Obligation).GetValues),
		},
	}
}

// needSetOfMovedMapping treats a mapping that takes its set to another namespace as a new use of that set.
// Of OpenTDF's methods only the rename of a namespace moves one, and that gives no set a new user.
func needSetOfMovedMapping(tx *Tx, stored, given proto.Message) error {
	before, after := as[*posternv1.SubjectMapping](stored), as[*posternv1.SubjectMapping](given)
	from, to := FQNScope(before.GetValue())["namespace"], FQNScope(after.GetValue())["namespace"]
	set, _ := tx.Catalog.Get(catalog.ID{Kind: abac.ConditionSetKind.Name, Key: after.GetConditionSet()})
	if owner := as[*posternv1.ConditionSet](set).GetNamespace(); owner != "" && owner != to && from != to && tx.acting.ResourceType == "" {
		tx.NeedOn(abac.ConditionSetKind, Write, set)
	}
	return nil
}

// ABACScope returns the scope of an attribute. An empty name stands for all.
func ABACScope(namespace, attribute string) Scope {
	return Scope{"namespace": abac.Lower(namespace), "attribute": abac.Lower(attribute)}
}

// FQNScope returns the scope of an FQN. That of a malformed one is everywhere.
func FQNScope(text string) Scope {
	fqn, err := abac.ParseFQN(text)
	switch {
	case err != nil:
		return nil
	case fqn.Section == abac.AttributeSection:
		return ABACScope(fqn.Namespace, fqn.Name)
	default:
		return ABACScope(fqn.Namespace, "")
	}
}

// inNamespace puts an object without a namespace in all of them.
func inNamespace[M interface{ GetNamespace() string }](_ catalog.Catalog, object M) Scope {
	return ABACScope(object.GetNamespace(), "")
}

// ownerOfActionID returns the namespace of the standard action whose id an action takes.
// Standard actions have ids without being declared, and anyone can compute them.
func ownerOfActionID(objects catalog.Catalog, action *posternv1.Action) []Scope {
	id := action.GetMetadata().GetId()
	if parsed, err := uuid.Parse(id); err != nil || parsed.Version() != 5 || id == abac.ActionID(action.GetNamespace(), action.GetName()) {
		return nil
	}
	namespaces := []string{""}
	for name := range objects.All(abac.NamespaceKind.Name) {
		namespaces = append(namespaces, name)
	}
	for _, namespace := range namespaces {
		if slices.ContainsFunc(abac.StandardActions, func(name string) bool { return id == abac.ActionID(namespace, name) }) {
			return []Scope{ABACScope(namespace, "")}
		}
	}
	return nil
}

func mappingsOfSet(objects catalog.Catalog, set *posternv1.ConditionSet) []Scope {
	var scopes []Scope
	for id := range objects.Dependents(abac.ConditionSetSymbol(set.GetName())) {
		mapping, _ := objects.Get(id)
		scopes = append(scopes, FQNScope(as[*posternv1.SubjectMapping](mapping).GetValue()))
	}
	return scopes
}

// DetachConditionSet takes a set out of a namespace that is being deleted. That changes
// no decision, so it needs no right beyond the deletion's own.
func (tx *Tx) DetachConditionSet(name string) {
	stored, _ := tx.Catalog.Get(catalog.ID{Kind: abac.ConditionSetKind.Name, Key: name})
	set := proto.CloneOf(as[*posternv1.ConditionSet](stored))
	set.Namespace = ""
	recorded := tx.needs
	tx.needs = newNeeds()
	tx.put(catalog.Draft{Kind: abac.ConditionSetKind, Message: set})
	tx.needs = recorded
}

// pairedValues returns the scopes of the values that a registered resource is entitled to as an entity.
func pairedValues(_ catalog.Catalog, resource *posternv1.RegisteredResource) []Scope {
	var scopes []Scope
	for _, value := range resource.GetValues() {
		for _, pair := range value.GetPairs() {
			scopes = append(scopes, FQNScope(pair.GetValue()))
		}
	}
	return scopes
}

func triggeringValues(_ catalog.Catalog, obligation *posternv1.Obligation) []Scope {
	var scopes []Scope
	for _, value := range obligation.GetValues() {
		for _, trigger := range value.GetTriggers() {
			scopes = append(scopes, FQNScope(trigger.GetValue()))
		}
	}
	return scopes
}

func parseNamespaceKey(key string) (string, Scope) {
	name := strings.TrimPrefix(abac.Lower(key), "https://")
	return name, ABACScope(name, "")
}

func parseFQNKey(key string) (string, Scope) { return abac.Lower(key), FQNScope(key) }

func parseActionKey(key string) (string, Scope) {
	if namespace, _, ok := strings.Cut(key, "/"); ok {
		return abac.Lower(key), ABACScope(namespace, "")
	}
	return abac.Lower(key), nil
}

// The functions below give an edit of a whole object the actions that it would
// need through OpenTDF's methods, so that neither API is a way around the other.

// edit is the actions that a replacement needs.
type edit struct{ writes, deletes, unsafe bool } //nolint:recvcheck // Literals need the value receiver.

func (e edit) actions() []string {
	var actions []string
	if e.writes || (!e.deletes && !e.unsafe) {
		actions = append(actions, Write)
	}
	if e.deletes {
		actions = append(actions, Delete)
	}
	if e.unsafe {
		actions = append(actions, Unsafe)
	}
	return actions
}

// noteActivation records a deactivation, which is OpenTDF's delete, or a reactivation, which is unsafe.
func (e *edit) noteActivation(wasInactive, isInactive bool) {
	e.deletes = e.deletes || (isInactive && !wasInactive)
	e.unsafe = e.unsafe || (wasInactive && !isInactive)
}

func namespaceActions(before, after proto.Message) []string {
	old, now := as[*posternv1.Namespace](before), as[*posternv1.Namespace](after)
	if old == nil || now == nil {
		return edit{unsafe: now == nil}.actions()
	}
	change := edit{writes: changesLabels(old, now)}
	change.noteActivation(old.GetInactive(), now.GetInactive())
	return change.actions()
}

func attributeActions(before, after proto.Message) []string {
	old, now := as[*posternv1.Attribute](before), as[*posternv1.Attribute](after)
	if old == nil || now == nil {
		return edit{unsafe: now == nil}.actions()
	}
	// Any change but appending alters a value's rank.
	kept := now.GetValues()[:min(len(old.GetValues()), len(now.GetValues()))]
	change := edit{
		writes: len(kept) < len(now.GetValues()) || changesLabels(old, now),
		unsafe: old.GetRule() != now.GetRule() || old.GetAllowTraversal() != now.GetAllowTraversal() || !slices.Equal(kept, old.GetValues()),
	}
	change.noteActivation(old.GetInactive(), now.GetInactive())
	wasInactive, isInactive := setOf(old.GetInactiveValues()), setOf(now.GetInactiveValues())
	for _, value := range old.GetValues() {
		change.noteActivation(wasInactive[value], isInactive[value])
	}
	return change.actions()
}

// valueActions is for objects whose values can be deleted one by one.
func valueActions[M proto.Message, V interface{ GetValue() string }](valuesOf func(M) []V) func(before, after proto.Message) []string {
	return func(before, after proto.Message) []string {
		kept := map[string]bool{}
		for _, value := range valuesOf(as[M](after)) {
			kept[value.GetValue()] = true
		}
		dropped := slices.ContainsFunc(valuesOf(as[M](before)), func(value V) bool { return !kept[value.GetValue()] })
		return edit{writes: after != nil, deletes: after == nil || dropped}.actions()
	}
}

// changesLabels reports whether the id or the labels of an existing part have changed.
func changesLabels(before, after proto.Message) bool {
	old := metadataByName(abac.Parts(before))
	return slices.ContainsFunc(abac.Parts(after), func(part catalog.Part) bool {
		was, existed := old[part.Name]
		return existed && !sameIDAndLabels(was, part.Metadata)
	})
}

func setOf(texts []string) map[string]bool {
	set := make(map[string]bool, len(texts))
	for _, text := range texts {
		set[text] = true
	}
	return set
}

package admin

import (
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
)

// checkRemoval makes a deny on Delete stop a change that removes a stored object or a part of it, though
// the change itself may need only Write or Unsafe. The denies that count are those in the scopes that the
// change touches, on the object's own resource type and on that of [Tx.ActAs].
func (tx *Tx) checkRemoval(kind *catalog.Kind, before, after proto.Message) {
	if before == nil {
		return
	}
	access := accessByKind[kind]
	if len(dropped(as[*posternv1.Iam_Account](before).GetCapabilities(), as[*posternv1.Iam_Account](after).GetCapabilities())) > 0 {
		tx.needIfDenied(access.partType, tx.ScopeOf(kind, before))
	}
	types := []string{access.resourceType}
	if tx.acting.ResourceType != "" {
		types = append(types, tx.acting.ResourceType)
	}
	all := access.resource(Delete, nil).Dimensions
	types = slices.DeleteFunc(types, func(name string) bool { return tx.filter(name, Delete).Allows(all) })
	if len(types) == 0 || (after != nil && !tx.dropsPart(before, after)) {
		return
	}
	// The caller's own needs can be wider than the change, where one need stands for many. So these are of a caller without rights.
	exact := *tx
	exact.View = NewView(tx.Snapshot, func(string, string) *casbin.Filter { return nil })
	exact.needs, exact.acting = newNeeds(), resolver.Resource{}
	exact.NeedOn(kind, Delete, before)
	exact.needChange(kind, before, after)
	for _, need := range exact.needs.list {
		if need.ResourceType == access.resourceType && need.Action != Read {
			for _, name := range types {
				tx.needIfDenied(name, need.Dimensions)
			}
		}
	}
}

// needIfDenied requires Delete only if a rule denies it, so that the guard refuses the call and records that rule.
func (tx *Tx) needIfDenied(resourceType string, scope Scope) {
	if code := tx.filter(resourceType, Delete).Decide(scope).Code; code == decision.ExplicitDeny || code == decision.Error {
		tx.Need(resolver.Resource{ResourceType: resourceType, Action: Delete, Dimensions: scope})
	}
}

// dropsPart reports whether a replacement takes something away, as opposed to adding or rewriting.
func (tx *Tx) dropsPart(before, after proto.Message) bool {
	switch before := before.(type) {
	case *posternv1.RuleSet:
		// History keeps a live version that is replaced, but not a shadow.
		after := as[*posternv1.RuleSet](after)
		return before.GetShadow() != nil && after.GetShadow() == nil && before.GetShadowVersion().GetChecksum() != after.GetLiveVersion().GetChecksum()
	case *posternv1.Attribute:
		after := as[*posternv1.Attribute](after)
		return tx.dropsNamedPart(before, after) || deactivatesValue(before, after) || (after.GetInactive() && !before.GetInactive())
	}
	if was, is := countConditions(before), countConditions(after); 0 < is && is < was {
		return true
	}
	old, now := before.ProtoReflect(), after.ProtoReflect()
	for i := range old.Descriptor().Fields().Len() {
		if dropsFrom(old.Descriptor().Fields().Get(i), old, now) {
			return true
		}
	}
	return tx.dropsNamedPart(before, after)
}

// dropsNamedPart looks at the values, pairs and triggers of abac objects. One that keeps its id under a new name
// is renamed, but only by OpenTDF's methods: in a bundle, the caller could give the id to another trigger.
func (tx *Tx) dropsNamedPart(before, after proto.Message) bool {
	names, ids := map[string]bool{}, map[string]bool{}
	for _, part := range abac.Parts(after) {
		names[part.Name], ids[part.ID()] = true, tx.acting.ResourceType != ""
	}
	return slices.ContainsFunc(abac.Parts(before), func(part catalog.Part) bool { return !names[part.Name] && !ids[part.ID()] })
}

func deactivatesValue(before, after *posternv1.Attribute) bool {
	kept, wereInactive, areInactive := setOf(before.GetValues()), setOf(before.GetInactiveValues()), after.GetInactiveValues()
	return slices.ContainsFunc(areInactive, func(value string) bool { return kept[value] && !wereInactive[value] })
}

func countConditions(object proto.Message) (count int) {
	if conditional, ok := object.(interface {
		GetWhen() []*posternv1.ConditionGroup
	}); ok {
		for _, group := range conditional.GetWhen() {
			count += len(group.GetAll()) + len(group.GetAny())
		}
	}
	return count
}

// dropsFrom goes by a field's type, so that it also covers the fields that a kind gains later.
func dropsFrom(field protoreflect.FieldDescriptor, before, after protoreflect.Message) bool {
	was, is := before.Get(field), after.Get(field)
	switch name := field.Name(); {
	case name == "inactive", name == "deleted":
		return is.Bool() && !was.Bool()
	case name == "description", !before.Has(field):
		return false
	case name == "actions":
		// An action is no object, and its rename rewrites those that name it.
		return is.List().Len() < was.List().Len()
	case field.IsMap():
		lost := false
		was.Map().Range(func(key protoreflect.MapKey, _ protoreflect.Value) bool {
			lost = !is.Map().Has(key)
			return !lost
		})
		return lost
	case field.IsList():
		return field.Kind() == protoreflect.StringKind && len(dropped(textsOf(was.List()), textsOf(is.List()))) > 0
	case field.Message() == nil:
		return field.Kind() == protoreflect.StringKind && !after.Has(field)
	}
	switch old := was.Message().Interface().(type) {
	case *structpb.Struct:
		return dropsFrom(old.ProtoReflect().Descriptor().Fields().ByName("fields"), was.Message(), is.Message())
	case *structpb.Value:
		oldIDs, newIDs := statementIDs(old), statementIDs(as[*structpb.Value](is.Message().Interface()))
		return len(newIDs) < len(oldIDs) || slices.ContainsFunc(dropped(oldIDs, newIDs), func(id string) bool { return id != "" })
	default:
		return false
	}
}

// statementIDs returns the Sid of each statement of an iam document, or "" for one that has none.
func statementIDs(document *structpb.Value) []string {
	field := document.GetStructValue().GetFields()["Statement"]
	statements := field.GetListValue().GetValues()
	if field.GetStructValue() != nil {
		statements = []*structpb.Value{field}
	}
	ids := make([]string, len(statements))
	for i, statement := range statements {
		ids[i] = statement.GetStructValue().GetFields()["Sid"].GetStringValue()
	}
	return ids
}

func textsOf(list protoreflect.List) []string {
	texts := make([]string, list.Len())
	for i := range texts {
		texts[i] = list.Get(i).String()
	}
	return texts
}

// dropped returns the names that only the first list has.
func dropped(before, after []string) []string {
	kept := setOf(after)
	return slices.DeleteFunc(slices.Clone(before), func(name string) bool { return kept[name] })
}

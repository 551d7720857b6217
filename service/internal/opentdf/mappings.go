package opentdf

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/common"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/subjectmapping"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func (v *view) showMapping(mapping *posternv1.SubjectMapping) *policy.SubjectMapping {
	shown := &policy.SubjectMapping{
		Id: mapping.GetMetadata().GetId(), Metadata: showMetadata(mapping.GetMetadata()),
		AttributeValue: v.valueRef(mapping.GetValue()), Namespace: v.namespaceRef(namespaceOf(mapping.GetValue())),
		Actions: mapSlice(usesIn(mapping), v.actionRef),
	}
	if set := v.setOfMapping(mapping); v.canReadSet(set) {
		shown.SubjectConditionSet = v.showSet(set)
	} else {
		shown.SubjectConditionSet = &policy.SubjectConditionSet{Id: v.setID(set)}
	}
	return shown
}

// showMappings returns the readable mappings that require a symbol.
func (v *view) showMappings(symbol catalog.Symbol) []*policy.SubjectMapping {
	var shown []*policy.SubjectMapping
	for _, mapping := range mappingKind.requiring(v, symbol) {
		if mappingKind.readable(v, mapping) {
			shown = append(shown, v.showMapping(mapping))
		}
	}
	return shown
}

func matchMappings(l *listCall, request *subjectmapping.MatchSubjectMappingsRequest) (*subjectmapping.MatchSubjectMappingsResponse, error) {
	// As in decisions, a final [] changes nothing.
	wanted := toSet(mapSlice(request.GetSubjectProperties(), func(property *policy.SubjectProperty) string {
		return strings.TrimSuffix(property.GetExternalSelectorValue(), "[]")
	}))
	selects := func(group *posternv1.ConditionGroup) bool {
		return slices.ContainsFunc(conditionsIn(group), func(c *posternv1.Condition) bool { return wanted[strings.TrimSuffix(c.GetSelector(), "[]")] })
	}
	var matches []*posternv1.SubjectMapping
	for mapping := range mappingKind.all(l) {
		if set := l.setOfMapping(mapping); slices.ContainsFunc(set.content().GetWhen(), selects) && l.canReadSet(set) && l.isActive(mapping.GetValue()) {
			matches = append(matches, mappingKind.reload(l.view, mapping))
		}
	}
	slices.SortFunc(matches, func(a, b *posternv1.SubjectMapping) int { return cmp.Compare(a.GetName(), b.GetName()) })
	return &subjectmapping.MatchSubjectMappingsResponse{SubjectMappings: mapSlice(matches, l.showMapping)}, nil
}

func listMappings(l *listCall, request *subjectmapping.ListSubjectMappingsRequest) (*subjectmapping.ListSubjectMappingsResponse, error) {
	var rows []row
	for mapping := range mappingKind.all(l) {
		rows = append(rows, row{
			key: mapping.GetName(), namespace: namespaceOf(mapping.GetValue()), metadata: mapping.GetMetadata(),
			text: mapping.GetValue(), searchLabels: true,
			show: func() proto.Message { return l.showMapping(mappingKind.reload(l.view, mapping)) },
		})
	}
	shown, pagination, err := page[*policy.SubjectMapping](l, request, rows)
	return &subjectmapping.ListSubjectMappingsResponse{SubjectMappings: shown, Pagination: pagination}, err
}

func getMapping(t *txn, request *subjectmapping.GetSubjectMappingRequest) (*subjectmapping.GetSubjectMappingResponse, error) {
	mapping, err := mappingKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	return &subjectmapping.GetSubjectMappingResponse{SubjectMapping: t.showMapping(mapping)}, nil
}

func createMapping(t *txn, request *subjectmapping.CreateSubjectMappingRequest) (*subjectmapping.CreateSubjectMappingResponse, error) {
	value, err := attributeKind.findValue(t, request.GetAttributeValueId(), "")
	if err != nil {
		return nil, err
	}
	mapping, err := t.addMapping(value.fqn, request)
	if err != nil {
		return nil, err
	}
	shown, err := commitAndShow(t, (*view).showMapping, mapping)
	return &subjectmapping.CreateSubjectMappingResponse{SubjectMapping: shown}, err
}

// mappingRequest is a new mapping, on its own or within a new attribute value.
type mappingRequest interface {
	namespaced
	GetActions() []*policy.Action
	GetExistingSubjectConditionSetId() string
	GetNewSubjectConditionSet() *subjectmapping.SubjectConditionSetCreate
	GetMetadata() *common.MetadataMutable
}

func (t *txn) addMapping(valueFQN string, request mappingRequest) (_ *posternv1.SubjectMapping, err error) {
	if err := t.need(admin.FQNScope(valueFQN)); err != nil {
		return nil, err
	}
	namespace, _ := namespaceKind.get(t.view, namespaceOf(valueFQN))
	id, fqn := request.GetNamespaceId(), abac.Lower(request.GetNamespaceFqn())
	if (id != "" && !hasID(namespace.GetMetadata(), id)) || (fqn != "" && fqn != abac.NamespaceFQN(namespace.GetName())) {
		return nil, invalidf("a mapping is in the namespace of its value, %s; name that one, or none", namespace.GetName())
	}
	mapping := &posternv1.SubjectMapping{Name: uuid.NewString(), Value: valueFQN, Metadata: newMetadata(request.GetMetadata())}
	mapping.Metadata.Id = mapping.GetName()
	mapping.Actions, err = t.actionNames(request.GetActions(), valueFQN)
	if err != nil {
		return nil, err
	}
	switch {
	case request.GetExistingSubjectConditionSetId() != "":
		mapping.ConditionSet, err = t.useSet(request.GetExistingSubjectConditionSetId())
	case request.GetNewSubjectConditionSet() != nil:
		mapping.ConditionSet = t.addSet(namespace.GetName(), request.GetNewSubjectConditionSet()).GetName()
	default:
		err = invalidf("a mapping needs conditions: give existing_subject_condition_set_id or new_subject_condition_set")
	}
	return mappingKind.create(t, mapping), err
}

// actionNames lists each action once.
func (t *txn) actionNames(given []*policy.Action, valueFQN string) ([]string, error) {
	var names []string
	seen := map[string]bool{}
	for _, action := range given {
		name, err := t.actionName(action.GetId(), action.GetName(), valueFQN)
		if err != nil {
			return nil, err
		}
		if !seen[name] {
			seen[name] = true
			names = append(names, name)
		}
	}
	return names, nil
}

func updateMapping(t *txn, request *subjectmapping.UpdateSubjectMappingRequest) (*subjectmapping.UpdateSubjectMappingResponse, error) {
	mapping, err := mappingKind.update(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	if len(request.GetActions()) > 0 {
		mapping.Actions, err = t.actionNames(request.GetActions(), mapping.GetValue())
		if err != nil {
			return nil, err
		}
	}
	if id := abac.Lower(request.GetSubjectConditionSetId()); id != "" && id != t.setID(t.setOfMapping(mapping)) {
		name, err := t.useSet(id)
		if err != nil {
			return nil, err
		}
		mapping.When, mapping.ConditionSet = nil, name
	}
	shown, err := commitAndShow(t, (*view).showMapping, mapping)
	return &subjectmapping.UpdateSubjectMappingResponse{SubjectMapping: shown}, err
}

func deleteMapping(t *txn, request *subjectmapping.DeleteSubjectMappingRequest) (*subjectmapping.DeleteSubjectMappingResponse, error) {
	mapping, err := mappingKind.find(t, request.GetId(), "")
	if err != nil {
		return nil, err
	}
	mappingKind.remove(t, mapping)
	response := &subjectmapping.DeleteSubjectMappingResponse{SubjectMapping: t.showMapping(mapping)}
	return response, t.commit()
}

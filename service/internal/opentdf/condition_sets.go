package opentdf

import (
	"errors"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"github.com/google/uuid"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/subjectmapping"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// extractedPrefix, followed by a mapping's id, names the set that was that mapping's `when`.
const extractedPrefix = "when of "

// conditionSet is a stored set, or the inline `when` of a mapping, which has the mapping's id.
// A `when` that is extracted into a stored set keeps that id as long as the mapping uses it, and once it is deleted.
type conditionSet struct {
	stored *posternv1.ConditionSet
	inline *posternv1.SubjectMapping
}

func (v *view) setWithID(id string) (conditionSet, bool) {
	if set, ok := setKind.withID(v, id); ok {
		return conditionSet{stored: set}, true
	}
	if _, taken := v.ownerOf(id); !taken {
		set, ok := setKind.get(v, extractedPrefix+abac.Lower(id))
		return conditionSet{stored: set}, ok
	}
	// Anyone can choose a set's name, so the set has the mapping's id only if the mapping refers to it.
	mapping, ok := mappingKind.withID(v, id)
	if name := mapping.GetConditionSet(); !ok || (name != "" && name != extractedPrefix+abac.Lower(id)) {
		return conditionSet{}, false
	}
	return v.setOfMapping(mapping), true
}

func (v *view) setOfMapping(mapping *posternv1.SubjectMapping) conditionSet {
	if set, ok := setKind.get(v, mapping.GetConditionSet()); ok {
		return conditionSet{stored: set}
	}
	return conditionSet{inline: mapping}
}

func (v *view) setID(set conditionSet) string {
	if set.inline != nil {
		return set.inline.GetMetadata().GetId()
	}
	// Anyone can choose a name, so the id in it is used only if it resolves to this set.
	if id, ok := strings.CutPrefix(set.stored.GetName(), extractedPrefix); ok && uuid.Validate(id) == nil {
		if found, _ := v.setWithID(id); found.stored.GetName() == set.stored.GetName() {
			return id
		}
	}
	return set.stored.GetMetadata().GetId()
}

// content returns the set as an object. The labels of a mapping are not those of its `when`.
func (s conditionSet) content() *posternv1.ConditionSet {
	if s.inline == nil {
		return s.stored
	}
	metadata := s.inline.GetMetadata()
	return &posternv1.ConditionSet{
		Namespace: namespaceOf(s.inline.GetValue()), When: s.inline.GetWhen(),
		Metadata: &posternv1.Metadata{CreatedAt: metadata.GetCreatedAt(), UpdatedAt: metadata.GetUpdatedAt()},
	}
}

func (s conditionSet) scope() admin.Scope {
	if s.inline != nil {
		return admin.FQNScope(s.inline.GetValue())
	}
	return admin.ABACScope(s.stored.GetNamespace(), "")
}

func (v *view) showSet(set conditionSet) *policy.SubjectConditionSet {
	content := set.content()
	return &policy.SubjectConditionSet{
		Id: v.setID(set), Namespace: v.namespaceRef(content.GetNamespace()),
		SubjectSets: showWhen(content.GetWhen()), Metadata: showMetadata(content.GetMetadata()),
	}
}

// canReadSet reports whether the caller may read the set of a mapping that is being shown.
func (v *view) canReadSet(set conditionSet) bool {
	return set.inline != nil || setKind.readable(v, set.stored)
}

func (t *txn) findSet(id string) (conditionSet, error) {
	set, ok := t.setWithID(id)
	if !ok {
		return set, t.unknownID(setKind.noun, id)
	}
	return set, t.need(set.scope())
}

// useSet returns the name under which a mapping can refer to a set.
func (t *txn) useSet(id string) (string, error) {
	set, ok := t.setWithID(id)
	switch {
	case !ok:
		return "", t.unknownID(setKind.noun, id)
	case set.inline == nil:
		t.tx.NeedOn(setKind.Kind, admin.Read, set.stored)
		return set.stored.GetName(), nil
	default:
		t.tx.NeedOn(mappingKind.Kind, admin.Read, set.inline)
		mapping := mappingKind.edit(t, set.inline)
		if mapping.GetConditionSet() == "" {
			t.extractSet(mapping)
		}
		return mapping.GetConditionSet(), t.need(set.scope())
	}
}

// extractSet moves the `when` of a drafted mapping into a new set.
func (t *txn) extractSet(mapping *posternv1.SubjectMapping) *posternv1.ConditionSet {
	set := conditionSet{inline: mapping}.content()
	set.Name = extractedPrefix + mapping.GetMetadata().GetId()
	if _, taken := setKind.get(t.view, set.GetName()); taken {
		set.Name = uuid.NewString()
	}
	mapping.When, mapping.ConditionSet = nil, set.GetName()
	return setKind.create(t, set)
}

func (t *txn) addSet(namespace string, given *subjectmapping.SubjectConditionSetCreate) *posternv1.ConditionSet {
	metadata := newMetadata(given.GetMetadata())
	metadata.Id = uuid.NewString()
	return setKind.create(t, &posternv1.ConditionSet{Name: metadata.GetId(), Namespace: namespace, When: whenOf(given.GetSubjectSets()), Metadata: metadata})
}

func listSets(l *listCall, request *subjectmapping.ListSubjectConditionSetsRequest) (*subjectmapping.ListSubjectConditionSetsResponse, error) {
	var rows []row
	add := func(key string, content *posternv1.ConditionSet, load func() conditionSet) {
		rows = append(rows, row{
			key: key, namespace: content.GetNamespace(), metadata: content.GetMetadata(), searchLabels: true,
			show: func() proto.Message { return l.showSet(load()) },
		})
	}
	for set := range setKind.all(l) {
		add("set "+set.GetName(), set, func() conditionSet { return conditionSet{stored: setKind.reload(l.view, set)} })
	}
	for mapping := range mappingKind.all(l) {
		if mapping.GetConditionSet() == "" {
			add("when "+mapping.GetName(), conditionSet{inline: mapping}.content(),
				func() conditionSet { return conditionSet{inline: mappingKind.reload(l.view, mapping)} })
		}
	}
	shown, pagination, err := page[*policy.SubjectConditionSet](l, request, rows)
	return &subjectmapping.ListSubjectConditionSetsResponse{SubjectConditionSets: shown, Pagination: pagination}, err
}

func getSet(t *txn, request *subjectmapping.GetSubjectConditionSetRequest) (*subjectmapping.GetSubjectConditionSetResponse, error) {
	set, err := t.findSet(request.GetId())
	if err != nil {
		return nil, err
	}
	response := &subjectmapping.GetSubjectConditionSetResponse{SubjectConditionSet: t.showSet(set)}
	if set.inline != nil {
		response.AssociatedSubjectMappings = []*policy.SubjectMapping{t.showMapping(set.inline)}
	} else {
		response.AssociatedSubjectMappings = t.showMappings(abac.ConditionSetSymbol(set.stored.GetName()))
	}
	return response, nil
}

func createSet(t *txn, request *subjectmapping.CreateSubjectConditionSetRequest) (*subjectmapping.CreateSubjectConditionSetResponse, error) {
	namespace, err := t.findNamespace(request)
	if err != nil {
		return nil, err
	}
	shown, err := commitAndShow(t, (*view).showSet, conditionSet{stored: t.addSet(namespace, request.GetSubjectConditionSet())})
	return &subjectmapping.CreateSubjectConditionSetResponse{SubjectConditionSet: shown}, err
}

func updateSet(t *txn, request *subjectmapping.UpdateSubjectConditionSetRequest) (*subjectmapping.UpdateSubjectConditionSetResponse, error) {
	set, err := t.findSet(request.GetId())
	if err != nil {
		return nil, err
	}
	switch {
	case set.inline == nil:
		set.stored = setKind.edit(t, set.stored)
	case len(request.GetMetadata().GetLabels()) > 0:
		set = conditionSet{stored: t.extractSet(mappingKind.edit(t, set.inline))}
		t.touch(set.stored.GetMetadata())
	default:
		set.inline = mappingKind.edit(t, set.inline)
	}
	relabel(set.content().GetMetadata(), request)
	switch when := whenOf(request.GetSubjectSets()); {
	case len(request.GetSubjectSets()) == 0:
	case set.inline != nil:
		set.inline.When = when
	default:
		set.stored.When = when
	}
	shown, err := commitAndShow(t, (*view).showSet, set)
	return &subjectmapping.UpdateSubjectConditionSetResponse{SubjectConditionSet: shown}, err
}

func deleteSet(t *txn, request *subjectmapping.DeleteSubjectConditionSetRequest) (*subjectmapping.DeleteSubjectConditionSetResponse, error) {
	set, err := t.findSet(request.GetId())
	if err != nil {
		return nil, err
	}
	if set.inline != nil {
		mappingKind.remove(t, set.inline)
	} else {
		t.removeSet(set.stored)
	}
	response := &subjectmapping.DeleteSubjectConditionSetResponse{SubjectConditionSet: t.showSet(set)}
	return response, t.commitDeletion(set.content().GetNamespace())
}

func deleteUnmappedSets(t *txn, _ *subjectmapping.DeleteAllUnmappedSubjectConditionSetsRequest) (*subjectmapping.DeleteAllUnmappedSubjectConditionSetsResponse, error) {
	var names []string
	for name, set := range t.objects.All(setKind.Name) {
		if t.caller.Can(setKind.Kind, admin.Delete, set) && len(t.dependents(abac.ConditionSetSymbol(name))) == 0 {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		// A caller that may delete sets in any namespace gets not_found, and not a denial.
		if permitted := t.permittedNamespaces(); len(permitted) > 0 {
			t.tx.NeedWithin(admin.ABACScope(slices.Min(permitted), ""))
		}
		return nil, connect.NewError(connect.CodeNotFound, errors.New("there is no unmapped condition set to delete"))
	}
	slices.Sort(names)
	deleted := mapSlice(names, func(name string) *policy.SubjectConditionSet {
		set, _ := setKind.get(t.view, name)
		setKind.remove(t, set)
		return &policy.SubjectConditionSet{Id: t.setID(conditionSet{stored: set})}
	})
	return &subjectmapping.DeleteAllUnmappedSubjectConditionSetsResponse{SubjectConditionSets: deleted}, t.commit()
}

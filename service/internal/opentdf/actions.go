package opentdf

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/actions"
	"github.com/postern-authz/postern/internal/model/abac"
)

func getAction(t *txn, request *actions.GetActionRequest) (*actions.GetActionResponse, error) {
	if request.GetId() != "" {
		found, err := t.findAction(request.GetId())
		if err != nil {
			return nil, err
		}
		return &actions.GetActionResponse{Action: t.showAction(found)}, nil
	}
	namespace, err := t.findNamespace(request)
	if err != nil {
		return nil, err
	}
	named := action{namespace, abac.Lower(request.GetName())}
	if !t.exists(named) {
		return nil, notFound("action", named.key())
	}
	return &actions.GetActionResponse{Action: t.showAction(named)}, nil
}

func listActions(l *listCall, request *actions.ListActionsRequest) (*actions.ListActionsResponse, error) {
	all := map[action]bool{}
	for _, name := range abac.StandardActions {
		all[action{"", name}] = true
		for namespace := range l.objects.All(namespaceKind.Name) {
			all[action{namespace, name}] = true
		}
	}
	for declared := range actionKind.all(l) {
		all[action{declared.GetNamespace(), declared.GetName()}] = true
	}
	for _, u := range l.uses(l.namespace) {
		all[l.actionOf(u)] = true
	}
	var rows []row
	for a := range all {
		if l.canRead(a) {
			rows = append(rows, row{
				key: a.key(), namespace: a.namespace, metadata: l.declaration(a).GetMetadata(),
				show: func() proto.Message { return l.showAction(a) },
			})
		}
	}
	shown, pagination, err := page[*policy.Action](l, request, rows)
	response := &actions.ListActionsResponse{Pagination: pagination}
	for _, a := range shown {
		if slices.Contains(abac.StandardActions, a.GetName()) {
			response.ActionsStandard = append(response.ActionsStandard, a)
		} else {
			response.ActionsCustom = append(response.ActionsCustom, a)
		}
	}
	return response, err
}

func createAction(t *txn, request *actions.CreateActionRequest) (*actions.CreateActionResponse, error) {
	namespace, err := t.findNamespace(request)
	created := action{namespace, abac.Lower(request.GetName())}
	if err := cmp.Or(err, checkCustom(created)); err != nil {
		return nil, err
	}
	if t.isDeclared(created) {
		return nil, alreadyExists("action", created.key())
	}
	actionKind.create(t, t.declaration(created)).Metadata.Labels = newMetadata(request.GetMetadata()).GetLabels()
	shown, err := commitAndShow(t, (*view).showAction, created)
	return &actions.CreateActionResponse{Action: shown}, err
}

func checkCustom(a action) error {
	if a.isStandard() {
		return invalidf("%q is a standard action, which always exists", a.name)
	}
	return nil
}

func updateAction(t *txn, request *actions.UpdateActionRequest) (*actions.UpdateActionResponse, error) {
	found, err := t.findAction(request.GetId())
	if err != nil {
		return nil, err
	}
	if found.isStandard() {
		return nil, notFound("custom action with the id", request.GetId())
	}
	declared := t.declaration(found)
	if t.isDeclared(found) {
		declared = actionKind.edit(t, declared)
	} else {
		actionKind.create(t, declared)
	}
	relabel(declared.GetMetadata(), request)

	renamed := action{found.namespace, cmp.Or(abac.Lower(request.GetName()), found.name)}
	declared.Name = renamed.name
	if renamed != found {
		if errs := actionKind.Check(declared).Errors; len(errs) > 0 {
			return nil, invalidf("%s", errs[0].Message)
		}
		if err := checkCustom(renamed); err != nil {
			return nil, err
		}
		// Merging two actions would grant each to the subjects that have the other.
		if t.exists(renamed) {
			return nil, alreadyExists("action", renamed.key())
		}
		t.touch(declared.GetMetadata())
		if err := t.renameUses(found, renamed.name); err != nil {
			return nil, err
		}
	}
	shown, err := commitAndShow(t, (*view).showAction, renamed)
	return &actions.UpdateActionResponse{Action: shown}, err
}

func deleteAction(t *txn, request *actions.DeleteActionRequest) (*actions.DeleteActionResponse, error) {
	found, err := t.findAction(request.GetId())
	if err := cmp.Or(err, checkCustom(found)); err != nil {
		return nil, err
	}
	if t.isDeclared(found) {
		actionKind.remove(t, t.declaration(found))
	}
	if err := t.renameUses(found, ""); err != nil {
		return nil, err
	}
	response := &actions.DeleteActionResponse{Action: t.showAction(found)}
	return response, t.commitDeletion(found.namespace)
}

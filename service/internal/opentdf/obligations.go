package opentdf

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/obligations"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

type obligationValue = value[*posternv1.Obligation]

func listObligations(l *listCall, request *obligations.ListObligationsRequest) (*obligations.ListObligationsResponse, error) {
	var rows []row
	for obligation := range obligationKind.all(l) {
		fqn := obligationKind.key(obligation)
		rows = append(rows, row{
			key: fqn, text: fqn, namespace: obligation.GetNamespace(), name: obligation.GetName(), metadata: obligation.GetMetadata(),
			show: func() proto.Message { return l.showObligation(obligationKind.reload(l.view, obligation)) },
		})
	}
	shown, pagination, err := page[*policy.Obligation](l, request, rows)
	return &obligations.ListObligationsResponse{Obligations: shown, Pagination: pagination}, err
}

func (t *txn) readObligation(id, fqn string) (*policy.Obligation, error) {
	obligation, err := obligationKind.find(t, id, fqn)
	if err != nil {
		return nil, err
	}
	return t.showObligation(obligation), nil
}

func getObligation(t *txn, request *obligations.GetObligationRequest) (*obligations.GetObligationResponse, error) {
	shown, err := t.readObligation(request.GetId(), request.GetFqn())
	return &obligations.GetObligationResponse{Obligation: shown}, err
}

func getObligationsByFQNs(t *txn, request *obligations.GetObligationsByFQNsRequest) (*obligations.GetObligationsByFQNsResponse, error) {
	shown, err := findEach(truncateFQNs(request.GetFqns()), true, func(fqn string) (*policy.Obligation, error) { return t.readObligation("", fqn) })
	return &obligations.GetObligationsByFQNsResponse{FqnObligationMap: shown}, err
}

func createObligation(t *txn, request *obligations.CreateObligationRequest) (*obligations.CreateObligationResponse, error) {
	namespace, err := t.findNamespace(request)
	if err != nil {
		return nil, err
	}
	obligation := obligationKind.create(t, &posternv1.Obligation{
		Namespace: namespace, Name: request.GetName(), Metadata: newMetadata(request.GetMetadata()),
		Values: mapSlice(request.GetValues(), func(name string) *posternv1.Obligation_Value { return &posternv1.Obligation_Value{Value: name} }),
	})
	shown, err := commitAndShow(t, (*view).showObligation, obligation)
	return &obligations.CreateObligationResponse{Obligation: shown}, err
}

func updateObligation(t *txn, request *obligations.UpdateObligationRequest) (*obligations.UpdateObligationResponse, error) {
	obligation, err := obligationKind.update(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	t.rename(&obligation.Name, obligation.GetMetadata(), request.GetName())
	shown, err := commitAndShow(t, (*view).showObligation, obligation)
	return &obligations.UpdateObligationResponse{Obligation: shown}, err
}

func deleteObligation(t *txn, request *obligations.DeleteObligationRequest) (*obligations.DeleteObligationResponse, error) {
	obligation, err := obligationKind.find(t, request.GetId(), request.GetFqn())
	if err != nil {
		return nil, err
	}
	obligationKind.remove(t, obligation)
	response := &obligations.DeleteObligationResponse{Obligation: t.showObligation(obligation)}
	return response, t.commitDeletion(obligation.GetNamespace())
}

func (t *txn) readObligationValue(id, fqn string) (*policy.ObligationValue, error) {
	found, err := obligationKind.findValue(t, id, fqn)
	if err != nil {
		return nil, err
	}
	return t.showObligationValue(found), nil
}

func getObligationValue(t *txn, request *obligations.GetObligationValueRequest) (*obligations.GetObligationValueResponse, error) {
	shown, err := t.readObligationValue(request.GetId(), request.GetFqn())
	return &obligations.GetObligationValueResponse{Value: shown}, err
}

func getObligationValuesByFQNs(t *txn, request *obligations.GetObligationValuesByFQNsRequest) (*obligations.GetObligationValuesByFQNsResponse, error) {
	shown, err := findEach(truncateFQNs(request.GetFqns()), true, func(fqn string) (*policy.ObligationValue, error) { return t.readObligationValue("", fqn) })
	return &obligations.GetObligationValuesByFQNsResponse{FqnValueMap: shown}, err
}

func createObligationValue(t *txn, request *obligations.CreateObligationValueRequest) (*obligations.CreateObligationValueResponse, error) {
	stored, err := obligationKind.find(t, request.GetObligationId(), request.GetObligationFqn())
	if err != nil {
		return nil, err
	}
	triggers, err := t.triggersOf(request.GetTriggers())
	if err != nil {
		return nil, err
	}
	obligation := obligationKind.edit(t, stored)
	obligation.Values = append(obligation.Values, &posternv1.Obligation_Value{Value: request.GetValue(), Triggers: triggers, Metadata: newMetadata(request.GetMetadata())})
	shown, err := commitAndShow(t, (*view).showObligationValue, obligationValue{parent: obligation, index: len(stored.GetValues())})
	return &obligations.CreateObligationValueResponse{Value: shown}, err
}

func updateObligationValue(t *txn, request *obligations.UpdateObligationValueRequest) (*obligations.UpdateObligationValueResponse, error) {
	found, err := obligationKind.updateValue(t, request.GetId(), request)
	if err != nil {
		return nil, err
	}
	value := found.parent.GetValues()[found.index]
	t.rename(&value.Value, value.GetMetadata(), request.GetValue())
	if len(request.GetTriggers()) > 0 {
		value.Triggers, err = t.triggersOf(request.GetTriggers())
		if err != nil {
			return nil, err
		}
		t.touch(value.GetMetadata())
	}
	shown, err := commitAndShow(t, (*view).showObligationValue, found)
	return &obligations.UpdateObligationValueResponse{Value: shown}, err
}

func deleteObligationValue(t *txn, request *obligations.DeleteObligationValueRequest) (*obligations.DeleteObligationValueResponse, error) {
	found, err := obligationKind.findValue(t, request.GetId(), request.GetFqn())
	if err != nil {
		return nil, err
	}
	obligation := obligationKind.edit(t, found.parent)
	obligation.Values = slices.Delete(obligation.GetValues(), found.index, found.index+1)
	response := &obligations.DeleteObligationValueResponse{Value: t.showObligationValue(found)}
	return response, t.commitDeletion(obligation.GetNamespace())
}

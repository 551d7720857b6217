package opentdf

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/common"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/gen/policy/obligations"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/admin"
)

// triggerPosition is the position of a trigger within its obligation.
type triggerPosition struct {
	obligation   *posternv1.Obligation
	value, index int
}

func (t *txn) findTrigger(id string) (triggerPosition, error) {
	obligation, _ := obligationKind.containing(t.view, id)
	for i, value := range obligation.GetValues() {
		for j, trigger := range value.GetTriggers() {
			if hasID(trigger.GetMetadata(), id) {
				return triggerPosition{obligation, i, j}, obligationKind.needOn(t, obligation)
			}
		}
	}
	return triggerPosition{}, t.unknownID("trigger", id)
}

func (t *txn) newTrigger(valueFQN string, action *common.IdNameIdentifier, context *policy.RequestContext) (*posternv1.Obligation_Trigger, error) {
	name, err := t.actionName(action.GetId(), action.GetName(), valueFQN)
	return &posternv1.Obligation_Trigger{Action: name, Value: valueFQN, ClientId: context.GetPep().GetClientId()}, err
}

func (t *txn) triggersOf(given []*obligations.ValueTriggerRequest) ([]*posternv1.Obligation_Trigger, error) {
	triggers := make([]*posternv1.Obligation_Trigger, len(given))
	for i, request := range given {
		value, err := attributeKind.findValue(t, request.GetAttributeValue().GetId(), request.GetAttributeValue().GetFqn())
		if err != nil {
			return nil, err
		}
		triggers[i], err = t.newTrigger(value.fqn, request.GetAction(), request.GetContext())
		if err != nil {
			return nil, err
		}
	}
	return triggers, nil
}

// triggerRequest is a new trigger, on its own or within a new attribute value.
type triggerRequest interface {
	GetObligationValue() *common.IdFqnIdentifier
	GetAction() *common.IdNameIdentifier
	GetContext() *policy.RequestContext
	GetMetadata() *common.MetadataMutable
}

func (t *txn) addTrigger(valueFQN string, request triggerRequest) (triggerPosition, error) {
	if err := t.need(admin.FQNScope(valueFQN)); err != nil {
		return triggerPosition{}, err
	}
	found, err := obligationKind.findValue(t, request.GetObligationValue().GetId(), request.GetObligationValue().GetFqn())
	if err != nil {
		return triggerPosition{}, err
	}
	trigger, err := t.newTrigger(valueFQN, request.GetAction(), request.GetContext())
	if err != nil {
		return triggerPosition{}, err
	}
	trigger.Metadata = newMetadata(request.GetMetadata())
	obligation := obligationKind.edit(t, found.parent)
	value := obligation.GetValues()[found.index]
	value.Triggers = append(value.Triggers, trigger)
	return triggerPosition{obligation, found.index, len(value.GetTriggers()) - 1}, nil
}

func getTrigger(t *txn, request *obligations.GetObligationTriggerRequest) (*obligations.GetObligationTriggerResponse, error) {
	found, err := t.findTrigger(request.GetId())
	if err != nil {
		return nil, err
	}
	return &obligations.GetObligationTriggerResponse{Trigger: t.showTrigger(found)}, nil
}

func addObligationTrigger(t *txn, request *obligations.AddObligationTriggerRequest) (*obligations.AddObligationTriggerResponse, error) {
	value, err := attributeKind.findValue(t, request.GetAttributeValue().GetId(), request.GetAttributeValue().GetFqn())
	if err != nil {
		return nil, err
	}
	added, err := t.addTrigger(value.fqn, request)
	if err != nil {
		return nil, err
	}
	shown, err := commitAndShow(t, (*view).showTrigger, added)
	return &obligations.AddObligationTriggerResponse{Trigger: shown}, err
}

func removeTrigger(t *txn, request *obligations.RemoveObligationTriggerRequest) (*obligations.RemoveObligationTriggerResponse, error) {
	found, err := t.findTrigger(request.GetId())
	if err != nil {
		return nil, err
	}
	value := obligationKind.edit(t, found.obligation).GetValues()[found.value]
	value.Triggers = slices.Delete(value.GetTriggers(), found.index, found.index+1)
	response := &obligations.RemoveObligationTriggerResponse{Trigger: t.showTrigger(found)}
	return response, t.commit()
}

func listTriggers(l *listCall, request *obligations.ListObligationTriggersRequest) (*obligations.ListObligationTriggersResponse, error) {
	var rows []row
	for obligation := range obligationKind.all(l) {
		key := obligationKind.key(obligation)
		for i, value := range obligation.GetValues() {
			for j, trigger := range value.GetTriggers() {
				rows = append(rows, row{
					key: key, index: len(rows), namespace: namespaceOf(trigger.GetValue()), metadata: trigger.GetMetadata(),
					show: func() proto.Message {
						return l.showTrigger(triggerPosition{obligationKind.reload(l.view, obligation), i, j})
					},
				})
			}
		}
	}
	shown, pagination, err := page[*policy.ObligationTrigger](l, request, rows)
	return &obligations.ListObligationTriggersResponse{Triggers: shown, Pagination: pagination}, err
}

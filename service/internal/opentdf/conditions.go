package opentdf

import (
	"slices"

	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

const (
	operatorIn         = policy.SubjectMappingOperatorEnum_SUBJECT_MAPPING_OPERATOR_ENUM_IN
	operatorNotIn      = policy.SubjectMappingOperatorEnum_SUBJECT_MAPPING_OPERATOR_ENUM_NOT_IN
	operatorInContains = policy.SubjectMappingOperatorEnum_SUBJECT_MAPPING_OPERATOR_ENUM_IN_CONTAINS
	booleanAnd         = policy.ConditionBooleanTypeEnum_CONDITION_BOOLEAN_TYPE_ENUM_AND
	booleanOr          = policy.ConditionBooleanTypeEnum_CONDITION_BOOLEAN_TYPE_ENUM_OR
)

// whenOf flattens subject sets, since they must all hold just as their groups must.
func whenOf(sets []*policy.SubjectSet) []*posternv1.ConditionGroup {
	var when []*posternv1.ConditionGroup
	for i, set := range sets {
		for j, given := range set.GetConditionGroups() {
			group := &posternv1.ConditionGroup{StartsSubjectSet: i > 0 && j == 0}
			if conditions := mapSlice(given.GetConditions(), conditionOf); given.GetBooleanOperator() == booleanOr {
				group.Any = conditions
			} else {
				group.All = conditions
			}
			when = append(when, group)
		}
	}
	return when
}

func conditionOf(given *policy.Condition) *posternv1.Condition {
	condition := &posternv1.Condition{Selector: given.GetSubjectExternalSelectorValue()}
	switch values := slices.Clone(given.GetSubjectExternalValues()); given.GetOperator() {
	case operatorIn:
		condition.In = values
	case operatorNotIn:
		condition.NotIn = values
	case operatorInContains:
		condition.InContains = values
	default: // The kind's check refuses a condition without values.
	}
	return condition
}

func showWhen(when []*posternv1.ConditionGroup) []*policy.SubjectSet {
	var sets []*policy.SubjectSet
	for i, group := range when {
		if i == 0 || group.GetStartsSubjectSet() {
			sets = append(sets, new(policy.SubjectSet))
		}
		shown := &policy.ConditionGroup{BooleanOperator: booleanAnd, Conditions: mapSlice(conditionsIn(group), showCondition)}
		if len(group.GetAny()) > 0 {
			shown.BooleanOperator = booleanOr
		}
		last := sets[len(sets)-1]
		last.ConditionGroups = append(last.ConditionGroups, shown)
	}
	return sets
}

func conditionsIn(group *posternv1.ConditionGroup) []*posternv1.Condition {
	return slices.Concat(group.GetAll(), group.GetAny())
}

func showCondition(condition *posternv1.Condition) *policy.Condition {
	operator, values := operatorIn, condition.GetIn()
	if len(condition.GetNotIn()) > 0 {
		operator, values = operatorNotIn, condition.GetNotIn()
	} else if len(condition.GetInContains()) > 0 {
		operator, values = operatorInContains, condition.GetInContains()
	}
	return &policy.Condition{SubjectExternalSelectorValue: condition.GetSelector(), Operator: operator, SubjectExternalValues: values}
}

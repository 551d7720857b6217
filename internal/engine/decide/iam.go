package decide

import (
	"errors"
	"fmt"
	"slices"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// FRN is a resource of the iam model.
type FRN string

// Topic names the model and the account.
func (f FRN) Topic() Topic {
	resource, err := iam.ParseFRN(string(f))
	return Topic{Model: "iam", Account: resource.Account(), Malformed: err != nil}
}

func (f FRN) describe(record *audit.Record) {
	record.ResourceType, record.Resource = "frn", []string{string(f)}
}

func (f FRN) decide(inquiry *inquiry) decision.Decision {
	question := iam.Question{
		Action: inquiry.Action, Resource: string(f), Context: inquiry.Context,
		Delegable: inquiry.snapshot.Delegable, Explain: inquiry.Explain,
	}
	return inquiry.everyPrincipal(func(entity *Entity) decision.Decision {
		if entity.iam == nil {
			entity.iam = inquiry.snapshot.IAM.Holder(entity.Principal)
		}
		return entity.iam.Decide(question)
	})
}

// iamMemo is what the model keeps about an entity for the length of a call.
type iamMemo = *iam.Holder

func checkDelegable(namespaces []string) error {
	var faults []error
	for _, namespace := range namespaces {
		if err := iam.CheckDelegable(namespace); err != nil {
			faults = append(faults, fmt.Errorf("the setting delegable: %w", err))
		}
	}
	return errors.Join(faults...)
}

// Standing returns the warnings that hold under these settings, which the check of an object does not know.
func (s Settings) Standing(warnings catalog.Findings) catalog.Findings {
	return slices.DeleteFunc(slices.Clone(warnings), func(warning catalog.Finding) bool {
		_, _, namespace := iam.SplitKey(warning.ID.Key)
		return warning.ID.Kind == iam.DelegationKind.Name && iam.IsDelegable(namespace, s.Delegable)
	})
}

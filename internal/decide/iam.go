package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

// FRN is a resource of the iam model.
type FRN string

// Topic names the model and the account.
func (FRN) Topic() Topic { return Topic{Model: "iam"} }

func (f FRN) describe(record *audit.Record) {
	record.ResourceType, record.Resource = "frn", []string{string(f)}
}

func (FRN) decide(*inquiry) decision.Decision { return decision.Decision{} }

// iamMemo is what the model keeps about an entity for the length of a call.
type iamMemo struct{}

package decide

import (
	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
)

// Object is a resource of the relations model, as "type:id".
type Object string

// Topic names the model.
func (Object) Topic() Topic { return Topic{Model: "relations"} }

func (o Object) describe(record *audit.Record) {
	record.ResourceType, record.Resource = "object", []string{string(o)}
}

func (Object) decide(*inquiry) decision.Decision { return decision.Decision{} }

// relationsMemo is what the model keeps about an entity for the length of a call.
type relationsMemo struct{}

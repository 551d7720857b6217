package admin

import (
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// relationsAccess scopes a tuple by the type of its object, which is what it
// gives access to. The model affects every type, so its scope is everywhere.
func relationsAccess() map[*catalog.Kind]*access {
	dimensions := []string{"type"}
	return map[*catalog.Kind]*access{
		relations.ModelKind: {resourceType: relations.ModelKind.Name, dimensions: dimensions},
		relations.TupleKind: {
			resourceType: relations.TupleKind.Name,
			dimensions:   dimensions,
			scope:        typed(func(_ catalog.Catalog, tuple *posternv1.RelationTuple) Scope { return tupleScope(tuple.GetText()) }),
			parseKey: func(key string) (string, Scope) {
				key = strings.TrimSpace(key)
				return key, tupleScope(key)
			},
		},
	}
}

func tupleScope(text string) Scope {
	name, _, found := strings.Cut(text, ":")
	if !found {
		return nil
	}
	return Scope{"type": name}
}

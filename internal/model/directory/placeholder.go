package directory

import (
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

// ExcludingClaim returns what an object mentions if a claim at a path, such as "org.teams[]", can keep it from granting.
// Only the first step counts, since a claim's own name may hold dots.
func ExcludingClaim(path string) catalog.Symbol {
	if end := strings.IndexAny(path, ".["); end >= 0 {
		path = path[:end]
	}
	return catalog.Symbol{Noun: "excluding claim", Name: path}
}

func excludes(objects catalog.Catalog, claim string) bool {
	for range objects.Dependents(ExcludingClaim(claim)) {
		return true
	}
	return false
}

// checkFilled finds the placeholders that could let a principal escape a deny. The guard's rules are in
// no catalog, so any role may have one. So may the principal, which a question by address would miss.
func checkFilled(entity *posternv1.Entity, result *catalog.CheckResult) {
	model.CheckFilled(result, "id", entity.GetId(), func(objects catalog.Catalog) bool {
		for claim := range entity.GetClaims().GetFields() {
			if excludes(objects, claim) {
				return true
			}
		}
		return len(entity.GetRoles()) > 0 || entity.GetEmail() != ""
	})
	model.CheckFilled(result, "email", entity.GetEmail(), catalog.Known(true))
	for i, role := range entity.GetRoles() {
		if source.Placeholder(role) != "" { // Entities are many, so this spares making the field's name.
			model.CheckFilled(result, model.Element("roles", i), role, catalog.Known(true))
		}
	}
	model.CheckFilledValues(result, "claims", entity.GetClaims(), excludes)
}

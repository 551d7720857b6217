package directory

import (
	"fmt"
	"net/mail"
	"strings"
	"unicode"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

const rolePrefix = "role:"

// Kind describes entities. Their key is their id.
var Kind = catalog.NewKind("entity", func(bundle *posternv1.Bundle) *[]*posternv1.Entity { return &bundle.Entities }, check)

func check(entity *posternv1.Entity, result *catalog.CheckResult) {
	result.Key = entity.GetId()
	if err := CheckPrincipal(entity.GetId()); err != nil {
		result.Failf("id", "%v", err)
	}
	if email := entity.GetEmail(); isAddress(email) {
		result.Provide("email", "e-mail address", foldCase(email))
	} else if email != "" {
		result.Failf("email", "%q is no e-mail address; write just the address, as in alice@example.com", email)
	}
	for i, written := range entity.GetRoles() {
		switch role := strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(written), rolePrefix)); {
		case role == "":
			result.Failf(fmt.Sprintf("roles[%d]", i), "a role is empty; name it or remove it")
		case strings.HasPrefix(role, rolePrefix):
			result.Failf(fmt.Sprintf("roles[%d]", i), "the role %q has its prefix twice; write %q", written, role)
		case role != written:
			entity.Roles[i] = role
		}
	}
	checkFilled(entity, result)
}

func isAddress(email string) bool {
	parsed, err := mail.ParseAddress(email)
	return err == nil && parsed.Address == email && !strings.ContainsFunc(email, unicode.IsSpace)
}

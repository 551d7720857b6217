package confinement_test

import (
	"net/http"
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

const grantRules = "p, role:staff, relations.grant, *, *, allow\n"

// The caller is the admin of the tenant acme.
const twoTenants = `
relations:
  tuples:
    - tenant:acme#admin@user:caller
    - organization:eng#tenant@tenant:acme
    - project:web#organization@organization:eng
    - group:ours#tenant@tenant:acme
    - role:support#tenant@tenant:acme
    - group:dev#tenant@tenant:rival
    - role:ops#tenant@tenant:rival
`

const (
	grants = "/postern.v1.GrantService/"
	apply  = "/postern.v1.PolicyService/Apply"
)

// grantsTo returns each way of granting to a userset, as a caller, a path and a body.
func grantsTo(userset string) [][3]string {
	return [][3]string{
		{"staff", grants + "AddGrants", "{'object': 'project:web', 'grants': [{'relation': 'reader', 'subject': '" + userset + "'}]}"},
		{"staff", grants + "AddGrants", "{'object': 'tenant:acme', 'grants': [{'relation': 'reader', 'subject': '" + userset + "'}]}"},
		{"staff", grants + "AddAssignees", "{'role': 'role:support', 'assignees': ['" + userset + "']}"},
		{"admin", apply, "{'bundle': {'relations': {'tuples': ['project:web#writer@" + userset + "']}}}"},
	}
}

var acrossTenants = append(append(grantsTo("group:dev#member"), grantsTo("role:ops#assignee")...),
	[3]string{"staff", grants + "AddMembers", "{'group': 'group:ours', 'members': ['group:dev#member']}"})

func TestGrantToAnotherTenantsGroupGetsAWarning(t *testing.T) {
	t.Parallel()
	s := start(t, grantRules, twoTenants)
	const findings = "/postern.v1.InspectionService/ListFindings"
	for _, userset := range []string{"group:ours#member", "group:homeless#member"} {
		for _, request := range grantsTo(userset) {
			want(t, s.post(t, request[0], request[1], request[2]), http.StatusOK, "!warnings")
		}
	}
	want(t, s.post(t, "admin", findings, "{}"), http.StatusOK, "!another tenant")
	for _, request := range acrossTenants {
		want(t, s.post(t, request[0], request[1], request[2]), http.StatusOK, "belongs to another tenant", "!rival")
	}
	want(t, s.post(t, "admin", findings, "{}"), http.StatusOK, "project:web#reader@group:dev#member", "group:dev belongs to another tenant")
}

func TestSettingRefusesAGrantToAnotherTenantsGroup(t *testing.T) {
	t.Parallel()
	const stored = "project:web#admin@group:dev#member"
	before := start(t, grantRules, twoTenants+"    - "+stored+"\n")
	s := server{servertest.Start(t, servertest.Files{"rules.csv": "p, role:admin, *, *, *, allow\n" + grantRules}, servertest.WithStore(before.Store),
		func(config *service.Config) { config.RefuseCrossTenantGrants = true })}
	for _, request := range acrossTenants {
		want(t, s.post(t, request[0], request[1], request[2]), http.StatusBadRequest, "failed_precondition", "belongs to another tenant", "!rival")
	}
	for _, request := range grantsTo("group:ours#member") {
		want(t, s.post(t, request[0], request[1], request[2]), http.StatusOK)
	}
	want(t, s.post(t, "admin", apply, "{'bundle': {'relations': {'tuples': ['"+stored+"']}}}"), http.StatusOK, "belongs to another tenant")
	want(t, s.post(t, "staff", grants+"RemoveGrants", "{'object': 'project:web', 'grants': [{'relation': 'admin', 'subject': 'group:dev#member'}]}"), http.StatusOK)
}

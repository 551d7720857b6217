package soak_test

import (
	"fmt"
	"strings"
	"testing"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

// The policy is small enough for the oracle to be a table: each write says, for
// one user, which of the models grants it that model's one question.

const users = 4

type model int

const (
	guard model = iota
	abac
	iam
	relations
	apps
	models
)

var modelNames = [models]string{"guard", "abac", "iam", "relations", "apps"}

type grants [models]bool

const platform = "https://example.com/attr/team/value/platform"

const baseBundle = `
abac:
  namespaces: [{name: example.com}]
  attributes: [{namespace: example.com, name: team, rule: ANY_OF, values: [platform]}]
  subject_mappings: [{name: platform, value: "` + platform + `", actions: [read], when: [{all: [{selector: .team, in: [platform]}]}]}]
iam:
  accounts: [{id: fleet}]
  principals: [{id: "user:u0", account: fleet}, {id: "user:u1", account: fleet}, {id: "user:u2", account: fleet}, {id: "user:u3", account: fleet}]
  policies: [{name: drive, account: fleet, document: {Statement: [{Effect: Allow, Action: "trucks:Drive", Resource: "*"}]}}]
  policy_sets: [{name: driving, account: fleet, policies: [drive]}]
  groups: [{name: u0, account: fleet}, {name: u1, account: fleet}, {name: u2, account: fleet}, {name: u3, account: fleet}]
  permissions:
    - {group: u0, account: fleet, policy_set: driving}
    - {group: u1, account: fleet, policy_set: driving}
    - {group: u2, account: fleet, policy_set: driving}
    - {group: u3, account: fleet, policy_set: driving}
relations:
  tuples: ["application:till#writer@group:staff#member"]
apps:
  tenants:
    - name: clinic
      resource_types: [{name: calendar, actions: [book]}]
      applications: [{name: scheduling}]
      resources: [{name: checkups, type: calendar, application: scheduling}]
      policies: [{name: booking, effect: ALLOW, actions: [book], applications: [scheduling]}]
      roles: [{name: desk, policies: [booking], applications: [scheduling]}]
`

// rules returns a generation of the guard rules. Each denies another user.
func rules(generation int) string {
	return fmt.Sprintf(`p, role:admin, *, *, *, allow
p, role:editor, docs.page, read, *, allow
p, %s, docs.page, read, *, deny
g, role:generation-%d, role:none
`, principal(generation%users), generation)
}

func principal(user int) string { return fmt.Sprint("user:u", user) }

// change is what a write does.
type change struct {
	// serial is unique, and is stored in a claim.
	serial int
	user   int
	grants grants
}

func (c change) request(tb testing.TB) *posternv1.ApplyRequest {
	tb.Helper()
	given := func(m model, text string) string { return map[bool]string{true: text}[c.grants[m]] }
	id, tuple := `"`+principal(c.user)+`"`, "group:staff#member@"+principal(c.user)
	request := &posternv1.ApplyRequest{Bundle: servertest.Bundle(tb, strings.Join([]string{
		fmt.Sprintf("entities: [{id: %s, roles: [%s], claims: {stamp: stamp-%d., team: '%s'}}]", id, given(guard, "editor"), c.serial, given(abac, "platform")),
		fmt.Sprintf("iam: {groups: [{name: u%d, account: fleet, members: [%s]}]}", c.user, given(iam, id)),
		fmt.Sprintf("relations: {tuples: [%s]}", given(relations, `"`+tuple+`"`)),
		fmt.Sprintf("apps: {subjects: [{tenant: clinic, id: %s, roles: [%s]}]}", id, given(apps, "desk")),
	}, "\n"))}
	if !c.grants[relations] {
		// If the tuple is not there, the whole write must be refused.
		request.Deletes = []*posternv1.ObjectName{{Kind: "relations.tuple", Key: tuple}}
	}
	return request
}

type check struct {
	user  int
	model model
}

// want is the oracle.
func (q check) want(state [users]grants, generation int) bool {
	denied := q.model == guard && q.user == generation%users
	return state[q.user][q.model] && !denied
}

func (q check) request() *authzv2.GetDecisionMultiResourceRequest {
	return &authzv2.GetDecisionMultiResourceRequest{
		EntityIdentifier: &authzv2.EntityIdentifier{Identifier: &authzv2.EntityIdentifier_EntityChain{EntityChain: &entity.EntityChain{
			Entities: []*entity.Entity{{EntityType: &entity.Entity_Principal{Principal: principal(q.user)}}},
		}}},
		Action:    &policy.Action{Name: actions[q.model]},
		Resources: []*authzv2.Resource{resources[q.model]},
	}
}

var (
	actions   = [models]string{guard: "read", abac: "read", iam: "trucks:Drive", relations: "writer", apps: "book"}
	resources = [models]*authzv2.Resource{
		guard:     {Resource: &authzv2.Resource_Typed{Typed: &posternv1.TypedResource{Type: "docs.page"}}},
		abac:      {Resource: &authzv2.Resource_AttributeValues_{AttributeValues: &authzv2.Resource_AttributeValues{Fqns: []string{platform}}}},
		iam:       {Resource: &authzv2.Resource_Frn{Frn: "frn:fleet:trucks:truck/7"}},
		relations: {Resource: &authzv2.Resource_Object{Object: "application:till"}},
		apps:      {Resource: &authzv2.Resource_App{App: &posternv1.AppResource{Tenant: "clinic", Name: "checkups", Type: "calendar"}}},
	}
)

package query_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// No policy names the last user.
var users = []string{"user:a", "user:b", "user:c", "user:d", "user:stranger"}

const documents = `model
  schema 1.1
type user
type group
  relations
    define member: [user, user:*, group#member]
type doc
  relations
    define parent: [doc]
    define blocked: [user, group#member]
    define editor: [user, group#member] or editor from parent
    define viewer: ([user, user:*, group#member] or editor) but not blocked
    define signer: editor and viewer
`

func pick[T any](t *rapid.T, from ...T) T { return rapid.SampledFrom(from).Draw(t, "") }

func some(t *rapid.T, from ...string) []string {
	return slices.DeleteFunc(slices.Clone(from), func(string) bool { return rapid.Bool().Draw(t, "") })
}

func drawRelations(t *rapid.T) *posternv1.Bundle {
	var tuples []string
	for range rapid.IntRange(5, 25).Draw(t, "tuples") {
		doc, group := pick(t, "doc:1", "doc:2", "doc:3"), pick(t, "group:x", "group:y")
		subject := pick(t, "user:a", "user:b", "user:c", "user:d", "group:x#member", "group:y#member")
		tuples = append(tuples, pick(t,
			doc+"#editor@"+subject, doc+"#viewer@"+subject, doc+"#viewer@user:*", doc+"#blocked@"+subject,
			doc+"#parent@"+pick(t, "doc:1", "doc:2"), group+"#member@"+subject, group+"#member@user:*"))
	}
	slices.Sort(tuples)
	return &posternv1.Bundle{Relations: &posternv1.Relations{Model: new(documents), Tuples: slices.Compact(tuples)}}
}

func drawApps(t *rapid.T, base *posternv1.Bundle) *posternv1.Bundle {
	tenant, names := base.GetApps().GetTenants()[0], []string{"p", "q", "r", "s"}
	for _, name := range names {
		made := &posternv1.Apps_Policy{
			Name: name, Effect: pick(t, "ALLOW", "ALLOW", "DENY"), Priority: new(pick[int32](t, 50, 60)), Everyone: pick(t, false, false, true),
			Actions:   pick(t, []string{"*"}, []string{"read", "write"}, []string{"read"}, []string{"sign"}),
			Resources: some(t, "1", "2", "3"), Applications: some(t, "app"),
		}
		if condition := pick(t, "", "", `subject.id == "a"`, "context.open", `resource.id != "2"`); condition != "" {
			made.Condition = &condition
		}
		tenant.Policies = append(tenant.Policies, made)
	}
	tenant.Roles = []*posternv1.Apps_Role{{Name: "role", Policies: some(t, names...)}}
	for _, id := range users[:4] {
		tenant.Subjects = append(tenant.Subjects,
			&posternv1.Apps_Subject{Id: id, Policies: some(t, names...), Roles: some(t, "role"), Deleted: pick(t, false, false, false, true)})
	}
	return base
}

const appsBase = `
entities: [{id: "user:a"}, {id: "user:b"}]
apps:
  tenants:
    - name: acme
      resource_types: [{name: doc, actions: [read, sign, write]}]
      applications: [{name: app}, {name: other}]
      resources:
        - {name: "1", type: doc, application: app}
        - {name: "2", type: doc, application: app}
        - {name: "3", type: doc, application: other}
`

// fixture is all that can be asked in one model.
type fixture struct {
	model, tenant      string
	resources, actions []string
	draw               func(*rapid.T) *posternv1.Bundle
}

func (w fixture) resource(name string) (*posternv1.QueryResource, *authzv2.Resource) {
	if w.tenant == "" {
		return &posternv1.QueryResource{Resource: &posternv1.QueryResource_Object{Object: name}}, &authzv2.Resource{Resource: &authzv2.Resource_Object{Object: name}}
	}
	app := &posternv1.AppResource{Tenant: w.tenant, Name: name}
	return &posternv1.QueryResource{Resource: &posternv1.QueryResource_App{App: app}}, &authzv2.Resource{Resource: &authzv2.Resource_App{App: app}}
}

// decisions returns the answer to every question, by user, action and resource.
func (w fixture) decisions(t *rapid.T, client authorizationv2connect.AuthorizationServiceClient, questionContext *structpb.Struct) map[[3]string]bool {
	bulk := &authzv2.GetDecisionBulkRequest{Context: questionContext}
	var keys [][3]string
	for _, user := range users {
		chain := &entity.EntityChain{Entities: []*entity.Entity{{EntityType: &entity.Entity_Principal{Principal: user}}}}
		for _, action := range append(slices.Clone(w.actions), "unheard") {
			request := &authzv2.GetDecisionMultiResourceRequest{
				EntityIdentifier: &authzv2.EntityIdentifier{Identifier: &authzv2.EntityIdentifier_EntityChain{EntityChain: chain}},
				Action:           &policy.Action{Name: action},
			}
			for _, name := range w.resources {
				_, resource := w.resource(name)
				request.Resources, keys = append(request.Resources, resource), append(keys, [3]string{user, action, name})
			}
			bulk.DecisionRequests = append(bulk.DecisionRequests, request)
		}
	}
	answers, err := client.GetDecisionBulk(t.Context(), bulk)
	if err != nil {
		t.Fatal(err)
	}
	allowed := map[[3]string]bool{}
	for _, answer := range answers.GetDecisionResponses() {
		for _, verdict := range answer.GetResourceDecisions() {
			allowed[keys[len(allowed)]] = verdict.GetDecision() == authzv2.Decision_DECISION_PERMIT
		}
	}
	return allowed
}

// pages joins what a list gives, and holds each page but the last to being full.
func pages(t *rapid.T, size uint32, fetch func(token string) (items []string, next string, err error)) (all []string) {
	for token := ""; ; {
		items, next, err := fetch(token)
		if err != nil || len(items) > int(size) || next != "" && len(items) < int(size) || token != "" && len(items) == 0 {
			t.Fatalf("a page of %d has %q, the token %q and the error %v", size, items, next, err)
		}
		all, token = append(all, items...), next
		if token == "" {
			return all
		}
	}
}

func wantExactly(t *rapid.T, list string, got, candidates []string, allowed func(string) bool) {
	if want := slices.DeleteFunc(slices.Clone(candidates), func(name string) bool { return !allowed(name) }); !slices.Equal(got, want) {
		t.Fatalf("%s: got %q, but decisions allow %q", list, got, want)
	}
}

func TestListsHoldWhatDecisionsAllow(t *testing.T) {
	t.Parallel()
	for _, w := range []fixture{
		{"relations", "", []string{"doc:1", "doc:2", "doc:3"}, []string{"blocked", "editor", "signer", "viewer"}, drawRelations},
		{"apps", "acme", []string{"1", "2", "3"}, []string{"read", "sign", "write"}, func(r *rapid.T) *posternv1.Bundle {
			return drawApps(r, servertest.Bundle(t, appsBase))
		}},
	} {
		t.Run(w.model, func(t *testing.T) {
			t.Parallel()
			server := servertest.Start(t, nil, servertest.WithStore(servertest.NewSQLite(t)))
			admin, client := server.Policy(t, "admin"), server.As(t, "admin")
			lists, decider := posternv1connect.NewQueryServiceClient(client, server.URL), authorizationv2connect.NewAuthorizationServiceClient(client, server.URL)
			open := 0
			rapid.Check(t, func(t *rapid.T) {
				if _, err := admin.Apply(t.Context(), &posternv1.ApplyRequest{Bundle: w.draw(t), Prune: true}); err != nil {
					t.Fatal(err)
				}
				questionContext := &structpb.Struct{Fields: map[string]*structpb.Value{"open": structpb.NewBoolValue(rapid.Bool().Draw(t, "open"))}}
				if w.check(t, lists, questionContext, w.decisions(t, decider, questionContext)) {
					open++
				}
			})
			if open == 0 {
				t.Error("no list had a wildcard, which tests too little")
			}
		})
	}
}

// check compares one list of each kind, and reports whether it met a wildcard.
func (w fixture) check(t *rapid.T, lists posternv1connect.QueryServiceClient, questionContext *structpb.Struct, allowed map[[3]string]bool) bool {
	user, action, name, size := pick(t, users...), pick(t, w.actions...), pick(t, w.resources...), pick[uint32](t, 1, 2, 100)
	subject := &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_Principal{Principal: user}}
	resource, _ := w.resource(name)

	wantExactly(t, "resources", pages(t, size, func(token string) ([]string, string, error) {
		page, err := lists.ListResources(t.Context(), &posternv1.ListResourcesRequest{
			Subject: subject, Action: action, Model: w.model, Tenant: w.tenant, Type: "doc", Context: questionContext, PageSize: size, PageToken: token,
		})
		return page.GetResources(), page.GetNextPageToken(), err
	}), w.resources, func(name string) bool { return allowed[[3]string{user, action, name}] })

	var unnamed, everyone bool
	wantExactly(t, "actions", pages(t, size, func(token string) ([]string, string, error) {
		page, err := lists.ListActions(t.Context(), &posternv1.ListActionsRequest{Subject: subject, Resource: resource, Context: questionContext, PageSize: size, PageToken: token})
		unnamed = page.GetUnnamedActions()
		return page.GetActions(), page.GetNextPageToken(), err
	}), w.actions, func(action string) bool { return allowed[[3]string{user, action, name}] })
	if unnamed != allowed[[3]string{user, "unheard", name}] {
		t.Fatalf("unnamed_actions is %t, unlike the decision", unnamed)
	}

	var named, excluded []string
	pages(t, size, func(token string) ([]string, string, error) {
		page, err := lists.ListSubjects(t.Context(), &posternv1.ListSubjectsRequest{
			Resource: resource, Action: action, SubjectType: "user", Context: questionContext, PageSize: size, PageToken: token,
		})
		named, excluded, everyone = append(named, page.GetSubjects()...), append(excluded, page.GetExcluded()...), page.GetEveryone()
		return slices.Concat(page.GetSubjects(), page.GetExcluded()), page.GetNextPageToken(), err
	})
	may := func(user string) bool { return allowed[[3]string{user, action, name}] }
	wantExactly(t, "subjects", named, users, func(user string) bool { return may(user) && (!everyone || slices.Contains(named, user)) })
	wantExactly(t, "excluded", excluded, users, func(user string) bool { return everyone && !may(user) })
	return unnamed || len(excluded) > 0
}

// allows is the evaluator that the manual gives.
func allows(filter *posternv1.GetFilterResponse, row map[string]string) bool {
	matches := func(isDeny bool) func(*posternv1.GetFilterResponse_Condition) bool {
		return func(condition *posternv1.GetFilterResponse_Condition) bool {
			for key, want := range condition.GetDimensions() {
				value, present := row[key]
				if holds := want == "*" || value == want || isDeny && (value == "*" || value == ""); !present || !holds {
					return false
				}
			}
			return true
		}
	}
	return slices.ContainsFunc(filter.GetAllow(), matches(false)) && !slices.ContainsFunc(filter.GetDeny(), matches(true))
}

func TestFilterDataAgreesWithTheFilter(t *testing.T) {
	t.Parallel()
	// Each rule has a role of its own, so a subject's roles pick any set of them.
	var roles []string
	var text strings.Builder
	text.WriteString("p, role:admin, authorization.*, *, *, allow\n")
	for _, scope := range []string{"*", "a=x", "a=*", "b=y%26z", "b=*", "a=x&b=x", "b=x&a=x", "a=*&b=y%26z", "a=y%26z&b=*"} {
		for _, effect := range []string{"allow", "deny"} {
			roles = append(roles, fmt.Sprint("r", len(roles)))
			fmt.Fprintf(&text, "p, role:%s, doc, read, %s, %s\n", roles[len(roles)-1], scope, effect)
		}
	}
	rules, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(text.String())}})
	if err != nil {
		t.Fatal(err)
	}
	rows := []map[string]string{{}}
	for _, key := range []string{"a", "b"} {
		for _, row := range rows {
			for _, value := range []string{"x", "X", "y&z", "y%26z", "*", ""} {
				rows = append(rows, maps.Clone(row))
				rows[len(rows)-1][key] = value
			}
		}
	}
	server := servertest.Start(t, servertest.Files{"rules.csv": text.String()})
	client := posternv1connect.NewQueryServiceClient(server.As(t, "admin"), server.URL)
	rapid.Check(t, func(t *rapid.T) {
		held := rapid.SliceOfN(rapid.SampledFrom(roles), 0, 8).Draw(t, "roles")
		subject := &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_UserName{UserName: "alice"}, Roles: held}
		data, err := client.GetFilter(t.Context(), &posternv1.GetFilterRequest{Subject: subject, Type: "doc", Action: "read"})
		if err != nil {
			t.Fatal(err)
		}
		filter := rules.Filter(identity.Subjects("user:alice", "", held), "doc", "read")
		for _, row := range rows {
			if want := filter.Allows(row); allows(data, row) != want {
				t.Fatalf("the filter says %t of %q, unlike %v", want, row, data)
			}
		}
	})
}

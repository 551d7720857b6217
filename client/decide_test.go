package client_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

func teamNote(team, level string) client.Typed {
	return client.Typed{Type: "notes.note", Dimensions: map[string]string{"team": team, "level": level}}
}

func TestEveryModelDecides(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	central := callerOf(t, server, "asker")
	wards := client.WithContext(map[string]any{"wards": []string{"east"}})
	for name, test := range map[string]struct {
		action   string
		resource client.Resource
	}{
		"guard":           {"read", teamNote("web", "secret")},
		"relations":       {"reader", webProject},
		"iam":             {"fleet:Drive", client.FRN("frn:acme:fleet:truck/7")},
		"apps":            {"view", client.App{Tenant: "clinic", Name: "c-1"}},
		"apps, open type": {"view", client.App{Tenant: "clinic", Type: "chart", Name: "c-2", Attributes: map[string]any{"ward": "east"}}},
		"abac":            {"read", client.Attributes{publicLevel}},
		"abac, by name":   {"read", client.Registered("https://reg_res/bucket/value/brochures")},
	} {
		for _, subject := range []client.User{alice, bob} {
			allowed, err := central.Check(t.Context(), subject, test.action, test.resource, wards)
			if err != nil || allowed != (subject == alice) {
				t.Errorf("%s, %s: got %t, %v", name, subject, allowed, err)
			}
			if record := server.Trail.Last(); record.Subject.Principal != "user:"+string(subject) || record.Decision.Allowed != allowed {
				t.Errorf("%s, %s: the audit record is %+v", name, subject, record)
			}
		}
	}
}

func TestEveryKindOfSubject(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	central := callerOf(t, server, "asker")
	verified := func(id, clientID string, roles ...string) client.Subject {
		return client.Identity(&identity.Principal{Type: "user", ID: id, ClientID: clientID, Roles: roles})
	}
	for name, test := range map[string]struct {
		subject client.Subject
		want    decision.Code
	}{
		"principal":              {client.Principal("user:alice"), decision.Allowed},
		"address":                {client.Email("alice@example.com"), decision.Allowed},
		"token":                  {client.Token(server.Issuer.Token(t, "bob", "editor")), decision.Allowed},
		"bad token":              {client.Token("nonsense"), decision.InvalidSubject},
		"empty token":            {client.Token(""), decision.InvalidSubject},
		"empty user":             {client.User(""), decision.InvalidSubject},
		"claims":                 {client.Claims{"sub": "bob", "roles": []string{"editor"}}, decision.Allowed},
		"no claims":              {client.Claims{}, decision.NoMatch},
		"identity":               {verified("bob", "web", "editor"), decision.Allowed},
		"identity without roles": {verified("bob", "web"), decision.NoMatch},
		"identity, stored role":  {verified("alice", ""), decision.Allowed},
		"identity's client":      {verified("alice", "kiosk"), decision.ExplicitDeny},
		"misspelt identity":      {verified("alice", "kiosk "), decision.InvalidSubject},
	} {
		got, err := central.Decide(t.Context(), test.subject, "read", teamNote("web", "open"))
		if err != nil || got.Code != test.want || got.Allowed != (test.want == decision.Allowed) {
			t.Errorf("%s: got %+v, %v; want %s", name, got, err, test.want)
		}
	}
	claims := &structpb.Struct{Fields: map[string]*structpb.Value{"grade": structpb.NewStringValue("senior")}}
	senior := client.Identity(&identity.Principal{Type: "user", ID: "bob", Claims: claims})
	if allowed, err := central.Check(t.Context(), senior, "read", client.Attributes{publicLevel}); !allowed {
		t.Errorf("an identity's claims are not read: %v", err)
	}
}

func TestLargeIntegersKeepTheirDigits(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	_, err := callerOf(t, server, "asker").Check(t.Context(), client.Claims{"sub": int64(1<<53 + 1)}, "reader", webProject)
	if got := server.Trail.Last().Subject.Principal; err != nil || got != "user:9007199254740993" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestRightsAreThoseOfTheDecisionAPI(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	self, linker := callerOf(t, server, "self"), callerOf(t, server, "linker")
	check := func(central *client.Client, subject client.Subject, resource client.Resource, options ...client.CallOption) error {
		_, err := central.Check(t.Context(), subject, "reader", resource, options...)
		return err
	}
	_, entitlementsErr := linker.Entitlements(t.Context(), alice)
	for name, err := range map[string]error{
		"another subject":         check(self, alice, webProject),
		"itself, with more roles": check(self, client.Claims{"sub": "caller", "roles": []string{"editor"}}, webProject),
		"itself, as an identity":  check(self, client.Identity(&identity.Principal{Type: "user", ID: "caller"}), webProject),
		"another model":           check(linker, alice, teamNote("web", "open")),
		"an explanation":          check(linker, alice, webProject, client.WithExplanation()),
		"entitlements":            entitlementsErr,
	} {
		if connect.CodeOf(err) != connect.CodePermissionDenied {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, err := range []error{check(self, client.User("caller"), webProject), check(linker, alice, webProject)} {
		if err != nil {
			t.Error(err)
		}
	}
}

func TestLimitsAreThoseOfTheDecisionAPI(t *testing.T) {
	t.Parallel()
	central := callerOf(t, serveTestdata(t, func(config *service.Config) {
		config.Limits = service.Limits{RequestsPerCall: 2, ResourcesPerRequest: 2, RolesPerToken: 2, Nesting: 3}
	}), "asker")
	nested, _ := structpb.NewStruct(map[string]any{"a": []any{[]any{[]any{[]any{1}}}}})
	about := func(subjects ...client.Subject) (questions []client.Question) {
		for _, subject := range subjects {
			questions = append(questions, client.Question{Subject: subject, Action: "reader", Resource: webProject})
		}
		return questions
	}
	for want, questions := range map[string][]client.Question{
		"requests per call":     about(alice, bob, client.User("carol")),
		"resources per request": about(alice, alice, alice),
		"roles per entity":      about(client.Identity(&identity.Principal{Roles: []string{"a", "b", "c"}})),
		"an entity's claims":    about(client.Identity(&identity.Principal{Claims: nested})),
	} {
		_, err := central.DecideAll(t.Context(), questions)
		servertest.WantError(t, err, connect.CodeInvalidArgument, want)
	}
}

func TestDecisionsKeepTheOrderOfTheirQuestions(t *testing.T) {
	t.Parallel()
	central := callerOf(t, serveTestdata(t), "asker")
	// Alice has more questions than fit in one item, and they alternate more often than a call has items.
	var questions []client.Question
	var want []bool
	for i := range 2200 {
		subject, object := []client.User{alice, bob}[i%2], client.Object(fmt.Sprint("project:p", i))
		if i%3 == 0 {
			object = webProject
		}
		questions, want = append(questions, client.Question{Subject: subject, Action: "reader", Resource: object}), append(want, i%6 == 0)
	}
	verdicts, err := central.DecideAll(t.Context(), questions)
	if err != nil || !slices.EqualFunc(verdicts, want, func(got decision.Decision, want bool) bool { return got.Allowed == want }) {
		t.Errorf("got %d decisions, some wrong: %v", len(verdicts), err)
	}
	if verdicts, err := central.DecideAll(t.Context(), nil); len(verdicts) > 0 || err != nil {
		t.Errorf("no questions got %v, %v", verdicts, err)
	}
}

func TestExplanations(t *testing.T) {
	t.Parallel()
	central := callerOf(t, serveTestdata(t), "admin")
	got, err := central.Decide(t.Context(), alice, "read", teamNote("hr", "secret"), client.WithExplanation())
	if err != nil || got.Source() != "rules.csv:10" || got.Line != 10 || !strings.HasSuffix(got.Rule, "deny") {
		t.Errorf("got %+v, %v", got, err)
	}
	got, err = central.Decide(t.Context(), alice, "write", teamNote("web", "open"), client.WithExplanation())
	if err != nil || len(got.Nearest) == 0 || got.Nearest[0].Line == 0 || got.Nearest[0].Missed == "" {
		t.Errorf("got %+v, %v", got, err)
	}
	got, err = central.Decide(t.Context(), alice, "read", teamNote("hr", "secret"))
	if diff := cmp.Diff(decision.Decision{Code: decision.ExplicitDeny}, got); err != nil || diff != "" {
		t.Errorf("without an explanation: %v (-want +got):\n%s", err, diff)
	}
}

func TestObligationsMustBeDeclared(t *testing.T) {
	t.Parallel()
	central, marked := callerOf(t, serveTestdata(t), "asker"), client.Attributes{internalLevel}
	if got, err := central.Decide(t.Context(), alice, "read", marked); err != nil || got.Allowed || got.Code != decision.ObligationUnmet {
		t.Errorf("undeclared: got %+v, %v", got, err)
	}
	got, err := central.Decide(t.Context(), alice, "read", marked, client.WithObligations(strings.ToUpper(watermark)))
	if err != nil || !got.Allowed || !slices.Equal(got.Obligations, []string{watermark}) {
		t.Errorf("declared: got %+v, %v", got, err)
	}
	if allowed, err := central.Check(t.Context(), alice, "read", marked, client.WithObligations(watermark)); allowed || err == nil {
		t.Errorf("a check, which cannot tell of the obligation: got %t, %v", allowed, err)
	}
}

func TestUnsoundRepliesAllowNothing(t *testing.T) {
	t.Parallel()
	for reply, wantErr := range map[string]string{
		`{}`: "0 decisions for 1 questions",
		`{'revision': 7, 'decisions': [{'effect': 2}, {'effect': 2}]}`:        "2 decisions for 1 questions",
		`{'revision': 7, 'decisions': [{'effect': 2, 'obligations': ['x']}]}`: `the obligation "x", which was not declared`,
		`{'revision': 6, 'decisions': [{'effect': 2}]}`:                       "from revision 6",
		`{'revision': 7, 'decisions': [{'reason': {'code': 'ALLOWED'}}]}`:     "",
		`{'revision': 7, 'decisions': [{'effect': 3}]}`:                       "",
	} {
		body, _ := proto.Marshal(servertest.Parse[posternv1.DecideResponse](t, reply))
		server := serveCounted(t, func(_ int64, w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/proto")
			_, _ = w.Write(body)
		})
		allowed, err := mustNew(t, server.URL, fixedToken("t")).Check(t.Context(), alice, "reader", webProject, client.WithMinRevision(7))
		if allowed || (err == nil) != (wantErr == "") || !strings.Contains(fmt.Sprint(err), wantErr) {
			t.Errorf("%s: got %t, %v", reply, allowed, err)
		}
	}
}

func TestMalformedQuestionsAreNotSent(t *testing.T) {
	t.Parallel()
	server := serveCounted(t, func(int64, http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	central, unencodable := mustNew(t, server.URL, fixedToken("t")), map[string]any{"f": func() {}}
	check := func(subject client.Subject, resource client.Resource, options ...client.CallOption) error {
		_, err := central.Check(t.Context(), subject, "read", resource, options...)
		return err
	}
	for want, err := range map[string]error{
		"the subject is nil":        check(nil, webProject),
		"the resource is nil":       check(alice, nil),
		"the identity is nil":       check(client.Identity(nil), webProject),
		"the claims":                check(client.Claims(unencodable), webProject),
		"the resource's attributes": check(alice, client.App{Attributes: unencodable}),
		"the context":               check(alice, webProject, client.WithContext(unencodable)),
		"invalid UTF-8":             check(alice, client.Object("project:\xff")),
	} {
		servertest.WantError(t, err, connect.CodeInvalidArgument, want)
	}
}

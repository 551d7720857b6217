package service_test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestGetDecision(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	client := v2(t, server, "standard", "editor")
	token := func(jwt string) string { return "{'token': {'jwt': '" + jwt + "'}}" }
	environment := "{'clientId': 'kiosk', 'category': 'CATEGORY_ENVIRONMENT'}"
	registered := "{'registeredResourceValueFqn': '" + designs + "'}"
	for name, test := range map[string]struct{ who, action, resource, want string }{
		"by user name":                    {chain(user("alice")), "read", values(engineering), "ALLOWED"},
		"by e-mail, in any case":          {chain("{'emailAddress': 'Alice@Example.com'}"), "read", values(engineering), "ALLOWED"},
		"a padded address":                {chain("{'emailAddress': 'zoe@example.com '}"), "delete", values(lower), "INVALID_SUBJECT"},
		"a doubled role prefix":           {chain("{'userName': 'zoe', 'roles': ['role:role:admin']}"), "read", handbook, "NO_MATCH"},
		"by principal":                    {chain("{'principal': 'user:alice'}"), "read", values(medium), "ALLOWED"},
		"by claims":                       {chain(claims("{'department': 'engineering'}")), "update", values(engineering), "ALLOWED"},
		"by token, with stored claims":    {token(server.Issuer.Token(t, "alice")), "read", values(engineering), "ALLOWED"},
		"given claims beat stored ones":   {chain(claims("{'sub': 'alice', 'department': 'sales'}")), "read", values(engineering), "NOT_ENTITLED"},
		"but a null hides none":           {chain(claims("{'sub': 'bob', 'department': null}")), "delete", values(lower), "NOT_ENTITLED"},
		"with assumed properties":         {chain("{'userName': 'bob', 'properties': {'clearance': 3}}"), "read", values(higher), "ALLOWED"},
		"an unlisted user is no error":    {chain(user("zoe")), "read", values(engineering), "NOT_ENTITLED"},
		"another action":                  {chain(user("alice")), "delete", values(engineering), "NOT_ENTITLED"},
		"another value":                   {chain(user("bob")), "read", values(engineering), "NOT_ENTITLED"},
		"too few values":                  {chain(user("alice")), "update", values(engineering, lower), "NOT_ENTITLED"},
		"every subject must pass":         {chain(user("alice"), user("bob")), "read", values(engineering), "NOT_ENTITLED"},
		"the environment takes no part":   {chain(environment, user("alice")), "read", values(engineering), "ALLOWED"},
		"and is not enough":               {chain(environment), "read", values(engineering), "INVALID_SUBJECT"},
		"a token of another issuer":       {token(issuertest.Start(t).Token(t, "alice")), "delete", values(lower), "INVALID_SUBJECT"},
		"an entity without a name":        {chain("{}"), "delete", values(lower), "INVALID_SUBJECT"},
		"an empty name":                   {chain(user("")), "delete", values(lower), "INVALID_SUBJECT"},
		"claims that are no Struct":       {chain("{'claims': {'@type': 'type.googleapis.com/policy.Action'}}"), "delete", values(lower), "INVALID_SUBJECT"},
		"a registered resource":           {chain(user("alice")), "read", registered, "ALLOWED"},
		"a registered entity":             {registered, "read", values(engineering), "ALLOWED"},
		"holds only its pairs":            {registered, "update", values(engineering), "NOT_ENTITLED"},
		"and is nobody to guard rules":    {registered, "read", handbook, "INVALID_SUBJECT"},
		"an unknown registered entity":    {strings.Replace(registered, "designs", "nope", 1), "read", values(engineering), "INVALID_SUBJECT"},
		"typed, by a stored role":         {chain(user("alice")), "delete", handbook, "ALLOWED"},
		"typed, by an assumed role":       {chain("{'userName': 'zoe', 'roles': ['editor']}"), "delete", handbook, "ALLOWED"},
		"typed, for the caller":           {"{'withRequestToken': true}", "write", handbook, "ALLOWED"},
		"a stored deny beats a token":     {token(server.Issuer.Token(t, "bob", "admin")), "delete", handbook, "EXPLICIT_DENY"},
		"typed, each subject of a chain":  {chain(user("alice"), user("zoe")), "write", handbook, "NO_MATCH"},
		"a starred action is no question": {chain(user("bob")), "*", handbook, "INVALID_RESOURCE"},
		"nor is an endless one":           {chain(user("alice")), strings.Repeat("a", 3000), handbook, "INVALID_RESOURCE"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got, err := client.GetDecision(t.Context(), single(t, test.who, test.action, test.resource))
			verdict := map[bool]string{true: "PERMIT", false: "DENY"}[test.want == "ALLOWED"]
			servertest.WantMessage(t, got.GetDecision(), err, servertest.Parse[authzv2.ResourceDecision](t,
				"{'ephemeralResourceId': 'resource-0', 'decision': 'DECISION_"+verdict+"', 'reason': {'code': '"+test.want+"'}}"))
		})
	}
}

func TestObligations(t *testing.T) {
	t.Parallel()
	client := v2(t, servertest.Start(t, files), "standard")
	request := single(t, chain(user("bob")), "read", values(sales))
	for _, want := range []string{"'decision': 'DECISION_DENY', 'reason': {'code': 'OBLIGATION_UNMET'}", "'decision': 'DECISION_PERMIT', 'reason': {'code': 'ALLOWED'}"} {
		got, err := client.GetDecision(t.Context(), request)
		servertest.WantMessage(t, got.GetDecision(), err, servertest.Parse[authzv2.ResourceDecision](t,
			"{'ephemeralResourceId': 'resource-0', 'requiredObligations': ['"+watermark+"'], "+want+"}"))
		request.FulfillableObligationFqns = []string{watermark}
	}
}

func TestOneBadItemIsDeniedAloneAndEachIsAudited(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	got, err := v2(t, server, "standard").GetDecisionBulk(t.Context(), bulk(
		multi(t, chain(user("alice")), "read", values(engineering), values("https://example.com/attr/nope/value/x"), "{}", "{'typed': {'type': 'docs.*'}}", handbook),
		multi(t, "{'token': {'jwt': 'garbage'}}", "read", handbook),
		multi(t, chain(user("bob")), "read", handbook),
	))
	const want = "ALLOWED UNKNOWN_RESOURCE INVALID_RESOURCE INVALID_RESOURCE ALLOWED INVALID_SUBJECT ALLOWED"
	if err != nil || codesOf(got) != want {
		t.Fatalf("got %s, %v", codesOf(got), err)
	}
	for i, answer := range got.GetDecisionResponses() {
		if all := answer.GetAllPermitted(); all == nil || all.GetValue() != (i == 2) {
			t.Errorf("request %d: all_permitted is %v", i, all)
		}
	}
	var recorded []string
	for _, record := range server.Trail.All() {
		if record.Revision != got.GetRevision() || record.GuardDigest != got.GetGuardDigest() || record.ID == "" || record.Revision != 1 {
			t.Errorf("got the record %+v", record)
		}
		if record.Caller == "user:caller" {
			recorded = append(recorded, string(record.Decision.Code))
		}
	}
	if strings.Join(recorded, " ") != want {
		t.Errorf("the audit has %v", recorded)
	}
}

func TestExplain(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	request := single(t, chain(user("bob")), "delete", handbook)
	request.Explain = true
	got, err := v2(t, server, "admin").GetDecision(t.Context(), request)
	servertest.WantMessage(t, got.GetDecision(), err, servertest.Parse[authzv2.ResourceDecision](t, `{'ephemeralResourceId': 'resource-0',
		'decision': 'DECISION_DENY', 'reason': {'code': 'EXPLICIT_DENY', 'rule': 'p, role:contractor, docs.*, delete, *, deny', 'detail': 'rules.csv:6', 'source': 'rules.csv:6',
			'path': ['the subject has role:contractor']}}`))

	_, err = v2(t, server, "standard").GetDecision(t.Context(), request)
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
	whole := bulk(multi(t, chain(user("bob")), "delete", handbook))
	whole.Explain = true
	_, err = v2(t, server, "standard").GetDecisionBulk(t.Context(), whole)
	servertest.WantError(t, err, connect.CodePermissionDenied, "")

	// No rule can grant `explain` on a malformed resource, so the fault in the token is not told.
	request = single(t, "{'token': {'jwt': 'a.b.c'}}", "read", "{'frn': 'bad'}")
	request.Explain = true
	got, err = v2(t, server, "standard").GetDecision(t.Context(), request)
	if reason := got.GetDecision().GetReason(); err != nil || reason.GetCode() == "" || reason.GetDetail() != "" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestWhoMayAskWhat(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	self, alice := multi(t, chain(user("caller")), "read", handbook), multi(t, chain(user("alice")), "read", values(engineering))
	for name, test := range map[string]struct {
		role    string
		request *authzv2.GetDecisionBulkRequest
		want    bool
	}{
		"stored roles are not the caller's": {"nobody", bulk(alice), false},
		"oneself by name":                   {"self-service", bulk(self), true},
		"oneself by request token":          {"self-service", bulk(multi(t, "{'withRequestToken': true}", "read", handbook)), true},
		"oneself, about nothing":            {"self-service", bulk(multi(t, chain(user("caller")), "read", "{}")), true},
		"someone else":                      {"self-service", bulk(alice), false},
		"someone else later in the call":    {"self-service", bulk(self, alice), false},
		"someone else later in the chain":   {"self-service", bulk(multi(t, chain(user("caller"), user("alice")), "read", handbook)), false},
		"oneself with chosen claims":        {"self-service", bulk(multi(t, chain(claims("{'sub': 'caller'}")), "read", handbook)), false},
		"oneself with chosen roles":         {"self-service", bulk(multi(t, chain("{'userName': 'caller', 'roles': ['a']}"), "read", handbook)), false},
		"the granted model":                 {"kas", bulk(multi(t, chain(user("alice")), "read", values(engineering), "{}")), true},
		"another model among them":          {"kas", bulk(multi(t, chain(user("alice")), "read", values(engineering), handbook)), false},
		"an invalid request, unauthorized":  {"nobody", bulk(), false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := v2(t, server, test.role).GetDecisionBulk(t.Context(), test.request)
			if (err == nil) != test.want || (err != nil && connect.CodeOf(err) != connect.CodePermissionDenied) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestRefusedRequests(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	client := v2(t, server, "admin")
	alice := chain(user("alice"))
	many := func(count int, text string) []string { return slices.Repeat([]string{text}, count) }
	nested := func(levels int) string { return strings.Repeat("{'a':", levels) + "1" + strings.Repeat("}", levels) }
	changed := func(more string) *authzv2.GetDecisionBulkRequest {
		request := multi(t, alice, "read", handbook)
		proto.Merge(request, servertest.Parse[authzv2.GetDecisionMultiResourceRequest](t, more))
		return bulk(request)
	}
	// Each request is accepted with n, and refused with n+1.
	for text, test := range map[string]struct {
		n     int
		build func(n int) *authzv2.GetDecisionBulkRequest
	}{
		"limit of 20 FQNs per resource": {20, func(n int) *authzv2.GetDecisionBulkRequest {
			return bulk(multi(t, alice, "read", values(many(n, lower)...)))
		}},
		"limit of 10 entities per chain": {10, func(n int) *authzv2.GetDecisionBulkRequest {
			return bulk(multi(t, chain(many(n, user("a"))...), "read", handbook))
		}},
		"limit of 1000 resources per request": {1000, func(n int) *authzv2.GetDecisionBulkRequest { return bulk(multi(t, alice, "read", many(n, "{}")...)) }},
		"limit of 200 requests per call": {200, func(n int) *authzv2.GetDecisionBulkRequest {
			return bulk(slices.Repeat(changed("{}").GetDecisionRequests(), n)...)
		}},
		"limit of 20000 decisions per call": {20, func(n int) *authzv2.GetDecisionBulkRequest {
			return bulk(slices.Repeat(bulk(multi(t, alice, "read", many(1000, "{}")...)).GetDecisionRequests(), n)...)
		}},
		"limit of 50 fulfillable": {50, func(n int) *authzv2.GetDecisionBulkRequest {
			return changed("{'fulfillableObligationFqns': ['" + strings.Join(many(n, watermark), "','") + "']}")
		}},
		"context is past the limit of 64": {64, func(n int) *authzv2.GetDecisionBulkRequest { return changed("{'context': " + nested(n) + "}") }},
		"64": {64, func(n int) *authzv2.GetDecisionBulkRequest {
			return bulk(multi(t, chain(claims(nested(n))), "read", handbook))
		}},
	} {
		if _, err := client.GetDecisionBulk(t.Context(), test.build(test.n)); err != nil {
			t.Errorf("at the %s: %v", text, err)
		}
		_, err := client.GetDecisionBulk(t.Context(), test.build(test.n+1))
		servertest.WantError(t, err, connect.CodeInvalidArgument, text)
	}
	for text, request := range map[string]*authzv2.GetDecisionBulkRequest{
		"decision_requests":    bulk(),
		"at least one entity":  bulk(multi(t, chain(), "read", handbook)),
		"needs a name":         bulk(multi(t, alice, "", handbook)),
		"resources":            bulk(multi(t, alice, "read")),
		"URI":                  bulk(multi(t, alice, "read", values("not a uri"))),
		"with_request_token":   bulk(multi(t, "{'withRequestToken': false}", "read", handbook)),
		"jwt":                  bulk(multi(t, "{'token': {}}", "read", handbook)),
		"exactly one field is": bulk(multi(t, "{}", "read", handbook)),
	} {
		_, err := client.GetDecisionBulk(t.Context(), request)
		servertest.WantError(t, err, connect.CodeInvalidArgument, text)
	}
	_, err := client.GetDecision(t.Context(), single(t, "{'token': {'jwt': '"+strings.Repeat("a", 65<<10)+"'}}", "read", handbook))
	servertest.WantError(t, err, connect.CodeResourceExhausted, "65536")
	_, err = client.GetDecision(t.Context(), &authzv2.GetDecisionRequest{Action: &policy.Action{Name: strings.Repeat("a", 4<<20)}})
	servertest.WantError(t, err, connect.CodeResourceExhausted, "4194304")
}

func TestMisspeltJSONFieldIsRefused(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	got := testkit.Fetch(t, server.As(t, "admin"), http.MethodPost, server.URL+authorizationv2connect.AuthorizationServiceGetDecisionProcedure,
		`{"entity_identifier": {"with_request_token": true}, "action": {"name": "read"}, "resource": {"typed": {"type": "a", "dimension": {}}}}`)
	if got.Status != http.StatusBadRequest || !strings.Contains(got.Body, `\"dimension\"`) {
		t.Errorf("got %+v", got)
	}
}

func TestMinRevisionIsNeverAnsweredFromAnOlderPolicy(t *testing.T) {
	t.Parallel()
	request := single(t, chain(user("alice")), "read", handbook)
	request.MinRevision = 2
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	if got, err := v2(t, servertest.Start(t, files), "admin").GetDecision(ctx, request); err == nil {
		t.Errorf("got %v", got)
	}
}

func TestWaysOfAskingAgree(t *testing.T) {
	t.Parallel()
	client := v2(t, servertest.Start(t, files), "admin")
	fqn := rapid.SampledFrom([]string{engineering, sales, higher, medium, lower, lower + "x"})
	entity := rapid.SampledFrom([]string{
		user("alice"), user("bob"), user("zoe"), claims("{'clearance': 3, 'roles': ['contractor', 'admin']}"), "{'userName': 'alice', 'roles': ['contractor']}", "{}",
	})
	action := rapid.SampledFrom([]string{"read", "update", "delete"})
	resource := rapid.OneOf(
		rapid.Map(rapid.SliceOfN(fqn, 1, 3), func(fqns []string) string { return values(fqns...) }),
		rapid.SampledFrom([]string{handbook, strings.Replace(handbook, "handbook", "*", 1), "{'typed': {'type': 'docs.file'}}", "{'registeredResourceValueFqn': '" + designs + "'}"}),
	)

	// Bulk equals single.
	rapid.Check(t, func(r *rapid.T) {
		whole := &authzv2.GetDecisionBulkRequest{Explain: true}
		for range rapid.IntRange(1, 3).Draw(r, "requests") {
			whole.DecisionRequests = append(whole.DecisionRequests,
				multi(t, chain(rapid.SliceOfN(entity, 1, 2).Draw(r, "chain")...), action.Draw(r, "action"), rapid.SliceOfN(resource, 1, 4).Draw(r, "resources")...))
		}
		answers, err := client.GetDecisionBulk(r.Context(), whole)
		if err != nil {
			r.Fatal(err)
		}
		for i, request := range whole.GetDecisionRequests() {
			for j, asked := range request.GetResources() {
				want := answers.GetDecisionResponses()[i].GetResourceDecisions()[j]
				want.EphemeralResourceId = "resource-0"
				got, err := client.GetDecision(r.Context(), &authzv2.GetDecisionRequest{
					EntityIdentifier: request.GetEntityIdentifier(), Action: request.GetAction(), Resource: asked, Explain: true,
				})
				if !proto.Equal(got.GetDecision(), want) {
					r.Fatalf("alone: %v, %v; in bulk: %v", got, err, want)
				}
			}
		}
	})

	// Entitlements agree with decisions.
	rapid.Check(t, func(r *rapid.T) {
		value := fqn.Draw(r, "value")
		request := single(t, chain(entity.Draw(r, "entity")), action.Draw(r, "action"), values(value))
		request.FulfillableObligationFqns = []string{watermark}
		decided, decideErr := client.GetDecision(r.Context(), request)
		held, heldErr := client.GetEntitlements(r.Context(), &authzv2.GetEntitlementsRequest{
			EntityIdentifier: request.GetEntityIdentifier(), WithComprehensiveHierarchy: new(true),
		})
		if decideErr != nil || heldErr != nil {
			r.Fatal(decideErr, heldErr)
		}
		listed := slices.ContainsFunc(held.GetEntitlements()[0].GetActionsPerAttributeValueFqn()[value].GetActions(),
			func(granted *policy.Action) bool { return granted.GetName() == request.GetAction().GetName() })
		if listed != (decided.GetDecision().GetDecision() == authzv2.Decision_DECISION_PERMIT) {
			r.Fatalf("the decision is %v, but the entitlements are %v", decided, held)
		}
	})
}

package service_test

import (
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"

	authzv1 "github.com/postern-authz/postern/gen/authorization"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

func TestV1ScopedEntitlementsIncludeLowerValues(t *testing.T) {
	t.Parallel()
	client := v1(t, servertest.Start(t, files), "admin")
	for _, test := range []struct {
		user, scope   string
		comprehensive bool
		want          []string
	}{
		{"alice", higher, false, []string{higher}},
		{"alice", higher, true, []string{higher, lower, medium}},
		{"alice", medium, true, []string{lower, medium}},
		{"alice", engineering, true, []string{engineering}},
		{"carol", higher, true, nil}, // She has lower alone.
	} {
		request := servertest.Parse[authzv1.GetEntitlementsRequest](t, "{'entities': ["+user(test.user)+"], 'scope': {'attributeValueFqns': ['"+test.scope+"']}}")
		request.WithComprehensiveHierarchy = &test.comprehensive
		got, err := client.GetEntitlements(t.Context(), request)
		if err != nil || !slices.Equal(got.GetEntitlements()[0].GetAttributeValueFqns(), test.want) {
			t.Errorf("%v: got %v, %v", test, got, err)
		}
	}
}

func TestV1TakesLongChainsAndResources(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files, func(config *service.Config) { config.Limits.DecisionsPerCall = 26 })
	ask := func(entities int, lastUser string, fqns int, lastFQN string) (string, error) {
		got, err := v1(t, server, "admin").GetDecisions(t.Context(), servertest.Parse[authzv1.GetDecisionsRequest](t,
			"{'decisionRequests': [{'entityChains': [{'entities': ["+strings.Repeat(user("alice")+",", entities-1)+user(lastUser)+"]}],"+
				"'resourceAttributes': [{'attributeValueFqns': ["+strings.Repeat("'"+engineering+"',", fqns-1)+"'"+lastFQN+"']}]}]}"))
		if err != nil {
			return "", err
		}
		return got.GetDecisionResponses()[0].GetReason().GetCode(), nil
	}
	for _, test := range []struct{ lastUser, lastFQN, want string }{
		{"alice", higher, "ALLOWED"}, {"bob", higher, "NOT_ENTITLED"}, {"alice", higher + "-still", "UNKNOWN_RESOURCE"},
	} {
		if got, err := ask(20, test.lastUser, 250, test.lastFQN); got != test.want {
			t.Errorf("%v: got %s, %v", test, got, err)
		}
	}
	_, err := ask(21, "alice", 250, higher)
	servertest.WantError(t, err, connect.CodeInvalidArgument, "39 is past the limit of 26 decisions per call")

	_, err = v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(slices.Repeat([]string{user("alice")}, 11)...), "read", values(higher)))
	servertest.WantError(t, err, connect.CodeInvalidArgument, "10 entities per chain")
}

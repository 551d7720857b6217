package client_test

import (
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/client"
	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/service"
)

func TestAnIdentityIsNamedAsTheServerNamesItsIssuersUsers(t *testing.T) {
	t.Parallel()
	partner := issuertest.Start(t).Config()
	partner.Prefix = "partner/"
	server := serveTestdata(t, func(config *service.Config) { config.Issuers = append(config.Issuers, partner) })
	central, own := callerOf(t, server, "asker"), server.Issuer.URL()
	for name, test := range map[string]struct {
		issuer, subject string
		names           identity.ClaimNames
		want            decision.Code
		why             string
	}{
		"ours":                       {issuer: own, subject: "alice", want: decision.Allowed},
		"an unknown issuer's":        {issuer: "https://login.example.com", subject: "alice", want: decision.Allowed},
		"a partner's":                {issuer: partner.URL, subject: "alice", names: partner.ClaimNames, want: decision.NoMatch},
		"a partner's, as ours":       {issuer: partner.URL, subject: "alice", want: decision.InvalidSubject, why: `reads "user:partner/alice"`},
		"ours, as a partner's":       {issuer: own, subject: "partner/alice", want: decision.InvalidSubject, why: "belongs to issuer"},
		"by another claim":           {issuer: own, subject: "mallory", names: identity.ClaimNames{User: "nickname"}, want: decision.InvalidSubject, why: `reads "user:mallory"`},
		"without the token's client": {issuer: own, subject: "alice", names: identity.ClaimNames{Client: []string{"cid"}}, want: decision.InvalidSubject, why: `of client "web"`},
	} {
		claims, _ := structpb.NewStruct(map[string]any{"iss": test.issuer, "sub": test.subject, "nickname": "alice", "azp": "web"})
		caller, err := test.names.Principal(claims)
		if err != nil {
			t.Fatal(err)
		}
		got, err := central.Decide(t.Context(), client.Identity(caller), "reader", webProject)
		if why := server.Trail.Last().Decision.Detail; err != nil || got.Code != test.want || !strings.Contains(why, test.why) {
			t.Errorf("%s: got %s (%s), %v; want %s", name, got.Code, why, err, test.want)
		}
	}
}

// The client cannot ask this, but other callers of the service can.
func TestATokenTakesNoFurtherRoles(t *testing.T) {
	t.Parallel()
	server := serveTestdata(t)
	item := &posternv1.DecideRequest_Item{
		Subject: &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_Token{Token: "any"}, Roles: []string{"editor"}},
		Action:  "reader", Resources: []*posternv1.QueryResource{{Resource: &posternv1.QueryResource_Object{Object: "project:web"}}},
	}
	_, err := posternv1connect.NewDecisionServiceClient(server.As(t, "asker"), server.URL).Decide(t.Context(), &posternv1.DecideRequest{Items: []*posternv1.DecideRequest_Item{item}})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "a token takes no")
}

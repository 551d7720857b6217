package evaluation_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// BenchmarkAuthZENThroughput asks the same question both ways, in JSON, with audit to a file.
func BenchmarkAuthZENThroughput(b *testing.B) {
	file, err := audit.OpenFile(filepath.Join(b.TempDir(), "audit.log"))
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = file.Close() })
	server := scenario(b, "", func(config *service.Config) { config.Audit = file }).server
	client := testkit.WithToken(&http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}, server.Issuer.Token(b, "gateway", "standard"))
	load := func(path, body, want string) func() {
		body = strings.ReplaceAll(body, "'", `"`)
		return func() {
			testkit.Together(2000, func(int) {
				if got := testkit.Fetch(b, client, http.MethodPost, server.URL+path, body); !strings.Contains(got.Body, want) {
					b.Errorf("got %+v", got)
				}
			})
		}
	}
	getDecision := load(authorizationv2connect.AuthorizationServiceGetDecisionProcedure, `{
		'entityIdentifier':{'entityChain':{'entities':[{'principal':'user:alice'}]}},'action':{'name':'write'},
		'resource':{'app':{'tenant':'certification','type':'record','name':'record-1','attributes':{'status':'active'}}}}`, "DECISION_PERMIT")
	evaluation := load(certification+"/access/v1/evaluation",
		members(alice, "'action':{'name':'write'}", resource("record:record-1", "'status':'active'")), `{"decision":true}`)
	testkit.AtLeast(b, "authzen/getdecision", testkit.TotalRatio(getDecision, evaluation), 0.8)
}

package cli_test

import (
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func writePolicy(t *testing.T, rules, bundle string) string {
	t.Helper()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "rules.csv"), rules)
	if bundle != "" {
		testkit.WriteFile(t, filepath.Join(dir, "bundle.yaml"), bundle)
	}
	return dir
}

const getDecision = "/authorization.v2.AuthorizationService/GetDecision"

const (
	rulesWithDenies = `
p, role:admin, *, *, *, allow
p, role:unknown, doc, *, *, allow
p, NAME, doc, read, level=secret, deny
p, role:suspended, doc, write, *, deny
`
	bundleWithDenies = `
entities: [{id: "NAME", roles: [suspended]}]
iam:
  accounts: [{id: a}]
  resource_policies:
    - resource: frn:a:files:x
      document:
        Statement:
          - {Effect: Allow, Principal: "*", Action: "files:*"}
          - {Effect: Deny, Principal: "NAME", Action: "files:Write"}
apps:
  tenants:
    - name: acme
      resource_types: [{name: page, actions: [read, edit]}]
      applications: [{name: wiki}]
      resources: [{name: home, type: page, application: wiki}]
      policies:
        - {name: all, effect: ALLOW, actions: [read, edit], tenant_wide: true, everyone: true}
        - {name: frozen, effect: DENY, actions: [edit], tenant_wide: true}
      subjects: [{id: "NAME", policies: [frozen]}, {id: "OTHER"}]
`
)

func TestDeniesReachBothNamesOfAServiceAccount(t *testing.T) {
	t.Parallel()
	const (
		user, client = "user:" + issuertest.ServiceAccount, "client:" + issuertest.ServiceAccount
		query        = "/postern.v1.QueryService/"
		page         = `'resource': {'app': {'tenant': 'acme', 'name': 'home'}}`
	)
	for name, other := range map[string]string{user: client, client: user} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			names, issuer, log := strings.NewReplacer("NAME", name, "OTHER", other), issuertest.Start(t), filepath.Join(t.TempDir(), "audit")
			dir := writePolicy(t, names.Replace(rulesWithDenies), names.Replace(bundleWithDenies))
			server := clitest.Serve(t, "--audience postern --issuer "+issuer.URL()+" --policy "+dir+" --audit-inputs --audit "+log)
			admin := testkit.WithToken(http.DefaultClient, issuer.Token(t, "caller", "admin"))
			for form, token := range issuer.ServiceAccountTokens(t) {
				entity, subject := `'entityIdentifier': {'token': {'jwt': '`+token+`'}}, `, `'subject': {'token': '`+token+`'}, `
				for _, test := range []struct{ path, body, want string }{
					{getDecision, entity + `'action': {'name': 'read'}, 'resource': {'typed': {'type': 'doc', 'dimensions': {'level': 'open'}}}`, "PERMIT"},
					{getDecision, entity + `'action': {'name': 'read'}, 'resource': {'typed': {'type': 'doc', 'dimensions': {'level': 'secret'}}}`, "EXPLICIT_DENY"},
					{getDecision, entity + `'action': {'name': 'write'}, 'resource': {'typed': {'type': 'doc'}}`, "EXPLICIT_DENY"},
					{getDecision, entity + `'action': {'name': 'files:Read'}, 'resource': {'frn': 'frn:a:files:x'}`, "PERMIT"},
					{getDecision, entity + `'action': {'name': 'files:Write'}, 'resource': {'frn': 'frn:a:files:x'}`, "RESOURCE_POLICY_DENY"},
					{getDecision, entity + `'action': {'name': 'edit'}, ` + page, "EXPLICIT_DENY"},
					{query + "ListActions", subject + page, `"actions":["read"]`},
					{query + "ListResources", subject + `'model': 'apps', 'tenant': 'acme', 'type': 'page', 'action': 'read'`, `["home"]`},
					{query + "GetFilter", subject + `'type': 'doc', 'action': 'read'`, `{"allow":[{}],"deny":[{"dimensions":{"level":"secret"}}]`},
					{query + "GetFilter", subject + `'type': 'doc', 'action': 'write'`, `{"revision"`},
				} {
					got := testkit.Fetch(t, admin, http.MethodPost, server.URL+test.path, "{"+strings.ReplaceAll(test.body, "'", `"`)+"}")
					if !strings.Contains(strings.ReplaceAll(got.Body, " ", ""), test.want) {
						t.Errorf("%s, %s: got %s, want %s", form, strings.ReplaceAll(test.body, token, "..."), got.Body, test.want)
					}
				}
			}
			server.Stop(t)
			clitest.Run(t, "replay --policy "+dir+" "+log).Want(t, 0, "")
		})
	}
}

package console_test

import (
	"net/url"
	"path/filepath"
	"testing"
	"testing/fstest"

	"github.com/chromedp/chromedp"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const (
	// aliceWrites is a question that the policy allows.
	aliceWrites = "#/try?model=guard&subject=user:alice&action=write&resource=docs.document&dimension=project%3Dhandbook"

	rules = `p, role:admin, *, *, *, allow
p, role:hr-admin, policy.*, read, namespace=hr.io, allow
p, role:hr-admin, authorization.decision, read, model=abac, allow
p, role:editor, docs.*, *, project=handbook, allow
p, role:reader, docs.document, read, *, allow
p, role:contractor, docs.*, delete, *, deny
p, role:auditor, docs.document, read, *, allow
p, role:auditor, docs.document, read, project=legal, deny
p, role:contractor, docs.document, delete, project=drafts, allow
g, role:editor, role:reader
`

	objects = `
entities:
  - {id: "user:alice", roles: [editor], claims: {team: platform}}
  - {id: "user:bob", roles: [editor, contractor]}
abac:
  namespaces: [{name: example.com}, {name: hr.io}]
  attributes:
    - {namespace: example.com, name: team, rule: ANY_OF, values: [platform, support]}
    - {namespace: hr.io, name: grade, rule: HIERARCHY, values: [senior, junior]}
  subject_mappings:
    - name: platform-team
      value: https://example.com/attr/team/value/platform
      actions: [read]
      when: [{all: [{selector: .team, in: [platform]}]}]
  obligations:
    - namespace: example.com
      name: drm
      values: [{value: watermark, triggers: [{action: read, value: "https://example.com/attr/team/value/platform"}]}]
apps:
  tenants:
    - {name: shop, roles: [{name: cashier}]}
`
)

// policy returns a folder with all five models.
func policy(t *testing.T) servertest.Files {
	t.Helper()
	files := servertest.Files{"rules.csv": rules, "objects.yaml": objects}
	for _, model := range []string{"iam", "relations", "apps"} {
		files[model+".yaml"] = testkit.ReadFile(t, filepath.Join(testkit.Root(t), "examples", model, "policy.yaml"))
	}
	return files
}

// serve starts a server that has its issuer on its own origin, as under --dev.
func serve(t *testing.T, files servertest.Files, options ...func(*service.Config)) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, files, append(options, withConsole(service.ConsoleConfig{ClientID: "console", Development: true}))...)
	server.Handle("/authorize", server.Issuer)
	server.Handle("/token", server.Issuer)
	awaitReady(t, server)
	return server
}

func awaitReady(t *testing.T, server *servertest.Server) {
	t.Helper()
	testkit.Eventually(t, "the server has reached its issuer", func() bool { return server.Ready() == nil })
}

func withConsole(console service.ConsoleConfig) func(*service.Config) {
	return func(config *service.Config) { config.Console = console }
}

// withShadow adds a candidate policy in which editors write nothing.
func withShadow(files servertest.Files) func(*service.Config) {
	shadow := fstest.MapFS{"shadow.csv": {Data: []byte("p, role:editor, docs.*, write, *, deny")}}
	for name, content := range files {
		shadow[name] = &fstest.MapFile{Data: []byte(content)}
	}
	return func(config *service.Config) { config.Shadow = shadow }
}

// open shows the sign-in page to a visitor who came for a fragment.
func open(t *testing.T, server *servertest.Server, fragment string) *tab {
	t.Helper()
	page := newTab(t, server.URL)
	page.do(chromedp.Navigate(server.URL + "/console" + fragment))
	return page
}

// visit signs in with one click, as role:admin.
func visit(t *testing.T, server *servertest.Server, fragment string) *tab {
	t.Helper()
	page := open(t, server, fragment)
	page.click("#sign-in")
	page.wantText("#caller", "user:dev")
	return page
}

// visitAs signs in as user:carol, with one role.
func visitAs(t *testing.T, server *servertest.Server, fragment, role string) *tab {
	t.Helper()
	page := open(t, server, fragment)
	page.click("#as-other summary")
	page.fill("#as-subject", "user:carol")
	page.fill("#as-roles", role)
	page.click("#as-other button")
	page.wantText("#sign-out", "Sign out")
	return page
}

func tryLink(question url.Values) string { return "#/try?" + question.Encode() }

func withAuditedInputs(config *service.Config) { config.AuditInputs = true }

func withMixedRules(config *service.Config) { config.Mode = casbin.ModeMixed }

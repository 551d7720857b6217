package console_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	writeHandbook = `"action": {"name": "write"}, "resource": {"typed": {"type": "docs.document", "dimensions": {"project": "handbook"}}}`
	viewChart     = `"action": {"name": "view"}, "resource": {"app": {"tenant": "clinic", "type": "chart", "name": "c-1"}}, "context": {"emergency": true}`
)

// decide asks about a subject, as another program would.
func decide(t *testing.T, server *servertest.Server, subject, rest string) {
	t.Helper()
	body := `{"entityIdentifier": {"entityChain": {"entities": [{"principal": ` + strconv.Quote(subject) + `}]}}, ` + rest + `}`
	reply := testkit.Fetch(t, server.As(t, "admin"), http.MethodPost, server.URL+"/authorization.v2.AuthorizationService/GetDecision", body)
	if reply.Status != http.StatusOK {
		t.Fatal(reply.Body)
	}
}

func TestPolicyView(t *testing.T) {
	t.Parallel()
	server := serve(t, policy(t))
	page := visit(t, server, "#/policy")
	page.wantAll(".status", "Revision 1")
	page.wantText(".range", "1–10 of 10")
	page.fill("#search", "contractor deny")
	page.wantText(".rules tbody tr", "deny role:contractor docs.* delete * rules.csv:6")
	page.fill("#search", "nothing-like-it")
	page.wantText(".state h2", "No rules match")
	page.fill("#search", "")
	page.wantText(".range", "1–10 of 10")

	page.click("[name=model][value=apps]")
	page.click(`[name=kind][value="apps.role"]`)
	page.wantText(".objects code", "clinic/front-desk | clinic/physician | shop/cashier")
	page.fill("#tenant", "clinic")
	page.press(kb.Enter)
	page.wantText(".objects code", "clinic/front-desk | clinic/physician")
	page.wantValue("location.hash", "#/policy?model=apps&kind=apps.role&tenant=clinic")
	page.click(".objects li:last-child summary")
	page.wantAll(".objects pre", "name: physician", "policies: - own-ward")

	page.show("#/policy?model=relations&search=kiosk-7%23tag")
	page.wantText(".objects li", "device:kiosk-7#tag@tag:self-service")
	page.click("[name=model][value=findings]")
	page.wantAll(".findings", "dead-allow rules.csv:9", "Fix:")

	testkit.WriteFile(t, filepath.Join(server.Dir, "broken.csv"), "p, role:x, a, b, *, perhaps")
	testkit.Eventually(t, "the reload fails", func() bool { return server.ReloadErr() != nil })
	page.show("#/policy")
	page.wantAll(".notice", "The last reload failed", "broken.csv:1")
}

// levelsOf is an expression for a row of the matrix.
func levelsOf(subject string) string {
	return script(`[...[...document.querySelectorAll(".grid tbody tr")].find(row => row.cells[0].textContent === %s).querySelectorAll(".level")].map(e => e.dataset.level).join(" ")`, subject)
}

func TestMatrixView(t *testing.T) {
	t.Parallel()
	page := visit(t, serve(t, servertest.Files{"rules.csv": rules + "g, user:bob, role:editor\ng, user:bob, role:contractor\np, role:owner, docs.document, delete, *, allow"}), "#/matrix")
	page.wantText(".grid thead tr", "Subject * authorization.decision docs.* docs.document policy.* | * read * delete read read")
	for subject, want := range map[string]string{
		"role:admin":   "allow allow allow allow allow allow",
		"role:auditor": "none none none none except none",
		"role:editor":  "none none conditional conditional allow none",
		"user:bob":     "none none conditional none allow none",
	} {
		page.wantValue(levelsOf(subject), want)
	}

	page.fill("#resource-search", "")
	page.press(kb.Tab, kb.ArrowDown, kb.End, kb.ArrowLeft)
	page.wantAll("#detail", "With exceptions", "role:auditor", "rules.csv:7", "where project=legal rules.csv:8")
	page.press(kb.Tab)
	page.wantText(":focus", "Open in Try")
	page.press(kb.Enter)
	page.wantAll("#answer", "Allowed", "rules.csv:7")

	// The search hides docs.*, which must not read as a denial.
	page.show("#/matrix?resource=docs.document")
	page.wantValue(levelsOf("role:editor"), "unknown allow")
	page.wantAll(".notice", "wider pattern", "is not listed")
	page.fill("#search", "nobody")
	page.wantText(".state h2", "Nothing matches")
}

// The star of a type covers a type that looks like a path, and no path. The page cannot tell them apart.
func TestPathsInTheMatrix(t *testing.T) {
	t.Parallel()
	files := servertest.Files{"rules.csv": "p, role:admin, *, *, *, allow", "paths.csv": "p, role:analyst, /reports, read, allow"}
	page := visit(t, serve(t, files, withMixedRules), "#/matrix")
	page.wantValue(levelsOf("role:admin"), "allow unknown")
	page.wantValue(levelsOf("role:analyst"), "none allow")
	page.click(".grid [data-level=unknown]")
	page.wantAll("#detail", "Not known", "unless path rules decide")
	page.click("#detail a")
	page.wantAll("#answer", "Allowed", "A call that path rules decide may come out otherwise")
}

func TestTheMatrixShowsNoDenialAsAnAllow(t *testing.T) {
	t.Parallel()
	var csv strings.Builder
	csv.WriteString(`p, role:admin, *, *, *, allow
p, role:owner, docs.zone, read, *, allow
p, role:any-value, docs.*, read, project=a, allow
p, role:any-value, docs.zone, read, project=*, deny
p, role:fewer-keys, docs.*, read, project=a&team=b, allow
p, role:fewer-keys, docs.zone, read, team=b, deny
p, role:more-keys, docs.*, read, project=a, allow
p, role:more-keys, docs.zone, read, project=a&team=b, deny
p, role:many-denies, docs.*, read, *, allow
`)
	// The server sends the first 20 exceptions, which leaves out the one that counts.
	for i := range 20 {
		fmt.Fprintf(&csv, "p, role:many-denies, docs.type-%d, read, *, deny\n", i)
	}
	csv.WriteString("p, role:many-denies, docs.zone, read, *, deny")
	page := visit(t, serve(t, servertest.Files{"rules.csv": csv.String()}), "#/matrix")
	page.wantText(".grid thead tr:first-child", "Subject * docs.* docs.zone")
	for subject, want := range map[string]string{
		"role:any-value":   "none conditional none",
		"role:fewer-keys":  "none conditional none",
		"role:more-keys":   "none conditional conditional",
		"role:many-denies": "none except unknown",
	} {
		page.wantValue(levelsOf(subject), want)
	}
}

func TestAShadowThatDiffersOnlyInObligations(t *testing.T) {
	t.Parallel()
	candidate := policy(t)
	candidate["objects.yaml"] = strings.Replace(objects, "triggers: [{action: read", "triggers: [{action: update", 1)
	server := serve(t, policy(t), withShadow(candidate))
	decide(t, server, "user:alice", `"action": {"name": "read"}, "resource": {"attributeValues": {"fqns": ["`+platformTeam+`"]}},
		"fulfillableObligationFqns": ["https://example.com/obl/drm/value/watermark"]`)
	visit(t, server, "#/decisions").wantAll(".decisions [data-disagrees]", "shadow obligations differ")
}

func TestDecisionsView(t *testing.T) {
	t.Parallel()
	const subjects = ".decisions .who code"
	files := policy(t)
	server := serve(t, files, withShadow(files))
	page := visit(t, server, "#/decisions")
	page.wantText(".state h2", "No decisions yet")
	decide(t, server, "user:alice", writeHandbook)
	decide(t, server, "user:zoe", writeHandbook)
	page.wantText(subjects, "user:zoe | user:alice")
	page.wantAll(".decisions [data-disagrees]", "user:alice", "shadow would deny")

	page.click("#pause")
	decide(t, server, "user:alice", viewChart)
	page.wantText("#feed-status", "Paused · 1 new")
	page.wantCount(subjects, 2)
	page.click("#pause")
	page.wantText(subjects, "user:alice | user:zoe | user:alice")

	page.click("[name=effect][value=deny]")
	page.wantText(subjects, "user:zoe")
	page.click("#disagreements")
	page.wantText(".state h2", "No decisions match")
	page.click(`[name=effect][value=""]`)
	page.wantText(subjects, "user:alice")
	page.click(".decisions a")
	page.wantAll("#origin", "Recorded as allow at revision 1")
	page.wantAll("#answer", "Allowed", "rules.csv:4")

	// Without its context, this one comes out otherwise.
	page.show("#/decisions?model=apps")
	page.wantAll(".decisions", "inputs missing")
	page.click(".decisions a")
	page.wantAll("#origin", "Recorded as allow", "lacks some of the question's inputs")
	page.wantText(".verdict h2", "Denied")

	page.show("#/decisions")
	page.fill("#search", "zoe")
	page.wantText(subjects, "user:zoe")
	if err := server.Stop(); err != nil {
		t.Fatal(err)
	}
	page.wantText("#feed-status", "Connecting…")
	page.show("#/matrix")
	page.wantAll(".state", "The server could not be reached", "Try again")
}

func TestADecisionOpensWithItsInputs(t *testing.T) {
	t.Parallel()
	server := serve(t, policy(t), withAuditedInputs)
	decide(t, server, "user:alice", viewChart)
	page := visit(t, server, "#/decisions")
	page.click(".decisions a")
	page.wantAll("#answer", "Allowed", "emergency")
	page.wantValue(`document.querySelector("#context").value`, `{"emergency":true}`)
}

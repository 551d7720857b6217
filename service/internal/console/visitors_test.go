package console_test

import (
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestAVisitorConfinedToOneNamespace(t *testing.T) {
	t.Parallel()
	server := serve(t, policy(t))
	testkit.WriteFile(t, filepath.Join(server.Dir, "broken.csv"), "p, role:secret, a, b, *, perhaps")
	testkit.Eventually(t, "the reload fails", func() bool { return server.ReloadErr() != nil })
	page := visitAs(t, server, "#/policy", "hr-admin")
	page.wantText("#caller", "user:carol")
	page.wantText(".objects code", "hr.io")
	page.wantAll(".notice", "The last reload failed", "needs read on all rules and objects")
	page.click(`[name=kind][value="abac.attribute"]`)
	page.wantText(".objects code", "https://hr.io/attr/grade")
	page.wantValue(`/example\.com|secret|rules\.csv/.test(document.body.textContent)`, "false")
	page.screenshot("confined-policy")

	for fragment, right := range map[string]string{
		"#/policy?model=guard": "read on guard.rule",
		"#/policy?model=iam":   "read on iam.*",
		"#/matrix":             "read on guard.rule",
		"#/decisions":          "read on audit.decision",
		aliceWrites:            "read on authorization.decision",
	} {
		page.show(fragment)
		page.wantAll(".forbidden", right)
	}

	page.show("#/try?model=abac&subject=user:alice&action=read")
	page.click("#resource")
	page.wantText("[role=option]", "https://hr.io/attr/grade/value/junior | https://hr.io/attr/grade/value/senior")
	page.click("[role=option]")
	page.wantText(".chips code", "https://hr.io/attr/grade/value/junior")
	page.click("#ask")
	page.wantAll("#answer", "Denied", "NOT_ENTITLED", "needs explain on authorization.decision")
	page.screenshot("confined-try")
}

func TestAVisitorWithNoRights(t *testing.T) {
	t.Parallel()
	page := visitAs(t, serve(t, policy(t)), "#/policy", "guest")
	page.wantAll(".forbidden", "read on some rules or objects")
	page.screenshot("forbidden")
}

func TestMarkupStaysText(t *testing.T) {
	t.Parallel()
	const (
		role  = "<script>window.ran=1</script>"
		image = "<img/src=x/onerror=window.ran=1>"
	)
	files := policy(t)
	files["markup.csv"] = "p, role:" + role + ", *, *, *, allow\ng, user:" + image + ", role:" + role
	files["markup.yaml"] = `entities: [{id: "user:` + image + `", claims: {note: "` + role + `"}}]`
	page := visitAs(t, serve(t, files), tryLink(url.Values{"subject": {"user:" + image}, "action": {image}, "resource": {"docs"}}), role)
	wantAsText := func(selector string, texts ...string) {
		t.Helper()
		page.wantAll(selector, texts...)
		page.wantValue(`"ran" in window || document.querySelector("body script, main img") !== null`, "false")
	}
	wantAsText(".path", role, image)
	page.fill("#role", "script")
	wantAsText("[role=option]", role)
	page.press(kb.ArrowDown, kb.Enter)
	wantAsText(".chips", role)
	page.wantValue(script(`document.querySelector("#caller").title.includes(%s)`, role), "true")

	page.show("#/policy?search=script")
	wantAsText(".rules", role, image)
	page.show("#/policy?model=entity&search=img")
	page.click(".objects summary")
	wantAsText(".objects pre", role, image)
	page.show("#/matrix?subject=img")
	page.click(".grid td")
	wantAsText("#detail", role, image)
	page.show("#/decisions")
	wantAsText(".decisions", image)

	// Should a later change write markup after all, the browser refuses it.
	if _, err := page.eval(`document.body.innerHTML = "<b>"`); err == nil || !strings.Contains(err.Error(), "TrustedHTML") {
		t.Errorf("writing markup: got %v", err)
	}
	page.expectProblem("TrustedHTML")
}

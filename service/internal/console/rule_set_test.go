package console_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/test/servertest"
)

var twoRuleSets = servertest.Files{
	"rules.csv": rules + `p, role:notes-team, guard.rule_set, read, name=notes, allow
p, role:notes-team, authorization.decision, *, rule_set=notes, allow
`,
	"sets.yaml": `
guard:
  rule_sets:
    - {name: mail, live: {files: [{name: mail.csv, text: "p, role:clerk, mail.box, read, *, allow\np, role:clerk, mail.box, read, *, deny"}]}}
    - {name: notes, live: {files: [{name: notes.csv, text: "p, role:writer, notes.note, read, *, allow"}]}}
`,
}

const ruleSetChoices = `[...document.querySelectorAll("#rule-set option")].map(e => e.value).join()`

func TestTheConsoleCanBeTurnedToARuleSet(t *testing.T) {
	t.Parallel()
	page := visit(t, serve(t, twoRuleSets), "#/policy")
	page.wantValue(ruleSetChoices, ",mail,notes")
	page.wantValue(`(e => (e.value = "mail", e.dispatchEvent(new Event("change")), location.hash))(document.querySelector("#rule-set"))`, "#/policy?model=guard&ruleSet=mail")
	page.wantText(".rules .source", "mail.csv:1 | mail.csv:2")
	page.click("[name=model][value=findings]")
	page.wantAll(".findings", "dead-allow mail.csv:1")

	page.show("#/try?model=guard&subject=user:ann&role=writer&action=read&resource=notes.note&ruleSet=notes")
	page.wantAll("#answer", "notes.csv:1")
	page.show("#/decisions")
	page.wantAll("main", "rule set notes")
	page.wantCount(`a[href*="ruleSet=notes"]`, 1)
}

func TestATeamLandsOnItsOwnRuleSet(t *testing.T) {
	t.Parallel()
	page := visitAs(t, serve(t, twoRuleSets), "#/policy", "notes-team")
	page.wantValue(ruleSetChoices, ",notes")
	page.wantText(".rules .source", "notes.csv:1")
	page.show("#/matrix")
	page.wantAll(".grid", "role:writer", "notes.note")
}

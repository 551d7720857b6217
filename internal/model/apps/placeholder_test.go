package apps_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func TestAPlaceholderIsRefusedWhereADenyDependsOnIt(t *testing.T) {
	t.Parallel()
	const plain = `policies: [{name: p, effect: EFFECT, actions: [read], tenant_wide: true}]`
	for field, lists := range map[string][]string{
		"actions[0]": {`policies: [{name: p, effect: EFFECT, actions: ["${ACTION}"], tenant_wide: true}]`},
		"condition":  {`policies: [{name: p, effect: EFFECT, actions: [read], tenant_wide: true, condition: 'context.env == "{{ .Values.env }}"'}]`},
		"resources[0]": {
			`- {name: "$(PAGE)", type: page, application: wiki}`, `policies: [{name: p, effect: EFFECT, actions: [read], resources: ["$(PAGE)"]}]`,
		},
		"name": {plain, `roles: [{name: "${ROLE}", policies: [p]}]`},
		"id":   {plain, `roles: [{name: r, policies: [p]}]`, `groups: [{name: g, roles: [r]}]`, `subjects: [{id: "user:$TEMP_USER", groups: [g]}]`},
	} {
		_, err := read(strings.Replace(acme(lists...), "EFFECT", "deny", 1))
		if got := catalog.FindingsOf(err); len(got) != 1 || got[0].Field != field || !strings.Contains(got[0].Message, "never filled in") {
			t.Errorf("%s of a DENY: got %v", field, err)
		}
		for _, effect := range []string{"ALLOW", "DENY, deleted: true"} {
			result, err := read(strings.Replace(acme(lists...), "EFFECT", effect, 1))
			if err != nil || len(result.Warnings) != 1 || result.Warnings[0].Field != field {
				t.Errorf("%s of %s: got %v, and the warnings %v", field, effect, err, result.Warnings)
			}
		}
	}
}

func TestAStoredDenyWithPlaceholdersApplies(t *testing.T) {
	t.Parallel()
	drafts, err := bundle.Decode([]source.File{{Name: "p.yaml", Data: []byte(acme(
		`- {name: "${PAGE}", type: page, application: wiki}`, `subjects: [{id: "user:alice"}]`, `policies:`,
		`- {name: open, effect: ALLOW, actions: ["*"], tenant_wide: true, everyone: true}`,
		`- {name: shut, effect: DENY, actions: ["${ACTION}"], resources: ["${PAGE}"], everyone: true, condition: 'subject.id == "${WHO}"'}`,
	))}})
	if err != nil {
		t.Fatal(err)
	}
	for i := range drafts {
		drafts[i].Strict = false
	}
	result, err := catalog.Empty.Apply(drafts, nil)
	if err != nil || len(result.Warnings) != 3 {
		t.Fatal(err, result.Warnings)
	}
	if got := parseRequest("user:alice read home").decide(apply(apps.Definition.Empty, result.Changes...)); got.Allowed || got.Rule != "shut" {
		t.Errorf("got %+v", got)
	}
}

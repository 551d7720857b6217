package analysis_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/operator/analysis"
)

func TestLintOfOwnModels(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		matcher, effect, rules string
		want                   []string
	}{
		"nothing wrong": {
			rbac, allowAndDeny, "p, admin, policy.nothing, fly, allow; p, intern, policy.nothing, fly, deny; g, alice, admin; g, alicia, admin; g, alica, admin", nil,
		},
		"a deny of an inherited role": {
			rbac, allowAndDeny, "p, a, doc, read, allow; p, b, doc, read, deny; g, a, b", []string{"1 warning dead-allow: because of p.csv:2"},
		},
		"an earlier allow": {
			restful, firstMatch, "p, a, /users/:id, GET|PUT, allow; p, a, /users/root, ^PUT$, deny; p, b, /users/root, ^PUT$, deny",
			[]string{"2 error dead-deny: because of p.csv:1"},
		},
		"an exception that comes first": {restful, firstMatch, "p, a, /a/b, GET, allow; p, a, /a/*, GET, deny", nil},
		"repeats": {
			rbac, allowOverride, "p, a, doc, read, allow; p, a, doc, read, allow; g, u, a; g, u, a",
			[]string{"2 note redundant-rule: p.csv:1", "4 note redundant-rule: this link repeats the one at p.csv:3"},
		},
		"links count in their own domain": {
			domains, allowOverride, "p, a, d1, doc, read, allow; p, b, d1, doc, read, allow; p, a, d2, doc, read, allow; p, b, d2, doc, read, allow; g, a, b, d1; g, b, a, d3",
			[]string{"1 note redundant-rule: p.csv:2"},
		},
		"cycles": {
			domains, allowOverride, "p, a, d1, doc, read, allow; g, a, b, d1; g, b, a, d1; g, c, c, d2",
			[]string{"3 warning role-cycle: a in d1, b in d1", "4 warning role-cycle: c in d2 is linked to itself"},
		},
		"patterns for another function": {
			restful, allowAndDeny, "p, a, /users/{id}, GET, allow; p, b, /teams/{id}, GET, deny",
			[]string{"1 warning misleading-pattern: that is for keyMatch3", "2 warning misleading-pattern: that is for keyMatch3"},
		},
		"similar names": {
			domains, allowOverride, "p, editor, north, doc, read, allow; p, editor, north, doc, write, allow; g, u, editr, north; g, v, editor, North",
			[]string{`3 note similar-name: subject "editr"`, `4 warning similar-name: dom value "North"`},
		},
		"links that nothing follows": {
			"r.sub == p.sub && " + sameTarget, allowOverride, "p, a, doc, read, allow; g, u, a; g, v, a", []string{"2 warning unmatched-rule: never calls g"},
		},
		"a rule that the matcher rules out": {
			rbac + ` && p.act != "drop"`, allowAndDeny, "p, a, doc, read, allow; p, a, doc, drop, deny", []string{"2 error unmatched-rule: this deny never fires"},
		},
		"no index": {
			`r.sub + r.obj + r.act == p.sub + p.obj + p.act`, allowOverride, "p, a, doc, read, allow", []string{"11 note unindexed-matcher: every rule is tested"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantFindings(t, analysis.LintRules(loadOwn(t, modelOf(test.matcher, test.effect), test.rules)), test.want...)
		})
	}
}

func TestRoleDepthIsReportedWhereStockCasbinDiffers(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		links int
		extra string
		want  []string
	}{
		{links: 10},
		{links: 11, want: []string{"12 warning role-depth: r0 has r11 through 11 links"}},
		{links: 11, extra: "g, r3, r5"},
		{links: 30, extra: "g, r30, r29", want: []string{"12 warning role-depth: through 30 links", "32 warning role-cycle: r29, r30"}},
	} {
		var links strings.Builder
		for i := range test.links {
			fmt.Fprintf(&links, "g, r%d, r%d\n", i, i+1)
		}
		rules := fmt.Sprintf("p, r%d, doc, read, allow\n%s%s", test.links, &links, test.extra)
		text := modelOf(rbac, allowOverride)
		wantFindings(t, analysis.LintRules(loadOwn(t, text, rules)), test.want...)

		definition, err := model.NewModelFromString(text)
		if err != nil {
			t.Fatal(err)
		}
		enforcer, err := stock.NewEnforcer(definition, stringadapter.NewAdapter(rules))
		if err != nil {
			t.Fatal(err)
		}
		if allowed, err := enforcer.Enforce("r0", "doc", "read"); err != nil || allowed != (test.want == nil) {
			t.Errorf("through %d links and %q, stock Casbin gives %v, %v", test.links, test.extra, allowed, err)
		}
	}
}

func TestRoleDepthUnderTheBuiltinModel(t *testing.T) {
	t.Parallel()
	var rules strings.Builder
	for i := range 11 {
		fmt.Fprintf(&rules, "g, role:r%d, role:r%d\n", i, i+1)
	}
	wantFindings(t, analysis.LintRules(loadOwn(t, "", rules.String()+"p, role:r11, doc, read, *, allow")), "11 note role-depth: role:r0 has role:r11")
}

func TestShadowedRulesOfOwnModelsCanAllBeRemoved(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawOwnPolicy(t, append(slices.Clone(exactMatchers[1:]), restful))
		before, pruned := p.load(t), *p
		pruned.lines = slices.Clone(p.lines)
		for _, finding := range analysis.LintRules(before) {
			if slices.Contains([]analysis.Check{analysis.DeadAllow, analysis.DeadDeny, analysis.RedundantRule}, finding.Check) {
				pruned.lines[finding.Line-1] = ""
			}
		}
		if slices.Equal(p.lines, pruned.lines) {
			return
		}
		after := pruned.load(t)
		for range 6 {
			caller := []string{p.pick(ownCallers...), p.pick(ownCallers[:4]...)}
			for _, r := range ownRequests {
				if allows(before, r, caller...) != allows(after, r, caller...) {
					t.Fatalf("for %q, %+v differs between\n%s\nand\n%s", caller, r, p, &pruned)
				}
			}
		}
	})
}

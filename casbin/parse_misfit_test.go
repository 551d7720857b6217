package casbin_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
)

func TestRulesForAnotherModelGetOneError(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ rules, offer string }{
		"links past the last error": {strings.Repeat("p, a, t, doc, read\n", 200) + "g, kim, a, t", "--model domains`"},
		"saved by a spreadsheet":    {"ptype;v0;v1;v2\r\np;a;doc;read\r\np;b;doc;read", "--model acl`"},
		"a shape with no model":     {"p, a, read\np, b, write", "`postern init --help`"},
		"denies in domains":         {"p, a, t, doc, read, deny\ng, kim, a, t", "`postern init --help`"},
		"a misspelt effect":         {"p, role:a, doc, read, *, dney\np, role:b, doc, read, *, alow", ""},
		"no effects":                {"p, role:a, doc, read, *\np, role:b, doc, read, team=x", ""},
		"one short line":            {"p, role:a, doc, read, *, allow\np, role:b, doc, read", ""},
		"one bad dimension":         {"p, role:a, doc, read, team=x, allow\np, role:b, doc, read, team, allow", ""},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := casbin.Parse([]casbin.File{{Name: "rules.csv", Data: []byte(test.rules)}})
			refusal, ok := errors.AsType[*casbin.LoadError](err)
			if !ok {
				t.Fatalf("got %v", err)
			}
			isMisfit := len(refusal.Problems) == 1 && strings.Contains(err.Error(), "fit neither built-in model")
			if isMisfit != (test.offer != "") || !strings.Contains(err.Error(), test.offer) {
				t.Errorf("got %v, want the offer %q", err, test.offer)
			}
		})
	}
}

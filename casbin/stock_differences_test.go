package casbin_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/custom"
)

var rbacWithDenies = modelKinds["order"].with(allowAndDeny).model()

func (k modelKind) with(effect string) modelKind {
	k.effect = effect
	return k
}

// aclWith is a model whose rules are "subject, resource, action, effect", with one more test.
func aclWith(test string) string {
	return modelOf("sub, obj, act", "sub, obj, act, eft", allowAndDeny, "r.sub == p.sub && r.act == p.act && "+test)
}

func TestDifferencesFromStockCasbin(t *testing.T) {
	t.Parallel()
	const allowed, denied, noMatch, invalid, failed = decision.Allowed, decision.ExplicitDeny, decision.NoMatch, decision.InvalidResource, decision.Error
	chain := []string{"p, r40, doc, read, allow", "g, ann, r0"}
	for i := range 40 {
		chain = append(chain, fmt.Sprintf("g, r%d, r%d", i, i+1))
	}
	tests := map[string]struct {
		model, rules string
		want         map[string]decision.Code
	}{
		"a caller has all its names at once": {
			rbacWithDenies, "p, ann, doc, read, allow\np, client:web, doc, write, allow\np, guest, doc, read, deny\np, role:unknown, key, read, allow",
			map[string]decision.Code{
				"user:ann doc read": allowed, "client:ann doc read": allowed, "user:ann,role:guest doc read": denied,
				"client:web doc write": allowed, "user:web doc write": noMatch, "user:client:web doc write": noMatch, "role:client:web doc write": noMatch,
				"role:unknown key read": allowed,
			},
		},
		"an id is no role, but for denies": {
			rbacWithDenies, "p, admin, doc, read, allow\np, admin, key, read, deny\np, staff, key, read, allow\ng, ann, admin",
			map[string]decision.Code{
				"user:admin doc read": noMatch, "client:admin doc read": noMatch, "role:admin doc read": allowed, "user:admin,role:staff key read": denied,
			},
		},
		"a pattern does not see a prefix that it lacks": {
			modelOf("sub, obj, act", "sub", anyAllow, "keyMatch(r.sub, p.sub)"), "p, r*\np, client:w*",
			map[string]decision.Code{"role:staff,role:unknown doc read": noMatch, "user:rob doc read": allowed, "client:web doc read": allowed},
		},
		"links have any depth": {rbacWithDenies, strings.Join(chain, "\n"), map[string]decision.Code{"user:ann doc read": allowed}},
		"a request names one thing": {
			modelKinds["domain prefixes"].model(), "p, ann, *, doc, read, allow",
			map[string]decision.Code{
				"user:ann doc read dom=t": allowed, "user:ann doc read": invalid, "user:ann doc read dom=*": invalid,
				"user:ann * read dom=t": invalid, "user:ann doc  dom=t": invalid, "user:ann doc\n read dom=t": invalid,
			},
		},
		"no rules allow nothing": {
			modelOf("sub, obj, act", "obj", anyAllow, `regexMatch(r.obj, p.obj) || r.sub == "root"`), "",
			map[string]decision.Code{"user:ann doc read": noMatch, "user:root doc read": allowed},
		},
		"a matcher that fails denies": {
			aclWith("r.obj.Size < 10 && keyMatch(r.obj, p.obj)"), "p, ann, *, read, allow",
			map[string]decision.Code{
				"user:ann doc read Size=9": allowed, "user:ann doc read Size=10": noMatch,
				"user:ann doc read": failed, "user:ann doc read Size=big": failed, "user:ann doc read Size=NaN": failed,
			},
		},
		"a dimension is ordered as a number": {
			aclWith("r.obj.Size <= p.obj"), "p, ann, 9, read, allow",
			map[string]decision.Code{"user:ann doc read Size=9": allowed, "user:ann doc read Size=1000": noMatch, "user:ann doc read Size=1x": failed},
		},
		"a missing claim is a failure": {
			modelKinds["eval"].model(), "p, true, read, allow\np, r.sub.Age < 18, read, deny", map[string]decision.Code{"user:ann doc read": failed},
		},
		"a costly match is cut off": {
			aclWith("regexMatch(r.obj, p.obj)"), `p, ann, "^(a|aa){1,900}b", read, deny` + "\np, ann, .*, read, allow",
			map[string]decision.Code{"user:ann aaa read": allowed, "user:ann " + strings.Repeat("a", 1<<16) + " read": failed},
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			policy := parse(t, test.rules, withModel(test.model))
			for question, want := range test.want {
				if got := policy.Enforce(parseQuestion(question)); got.Code != want || got.Allowed != (want == allowed) {
					t.Errorf("%.60q: got %+v, want %s", question, got, want)
				}
			}
		})
	}
}

func TestRefusedStockRules(t *testing.T) {
	t.Parallel()
	eval := modelKinds["eval"].model()
	for _, test := range [][3]string{
		{rbacWithDenies, "p, ann, doc, read", "p.csv:1:18: a field is missing"},
		{rbacWithDenies, "p, ann, *, read, deny", "p.csv:1:9: has a star"},
		{rbacWithDenies, "p, ann, ${DOC}, read, deny", "p.csv:1:9: ${DOC}"},
		{rbacWithDenies, "p, temp, doc, read, deny\ng, temp-*, temp", "p.csv:2:4: a deny can lapse through this link"},
		{modelKinds["priorities"].model(), "p, first, ann, doc, read, allow", "p.csv:1:4: no whole number"},
		{modelKinds["subject priority"].model(), "g, a, b\ng, b, a", "p.csv:1: leads into a cycle"},
		{aclWith("regexMatch(r.obj, p.obj)"), `p, ann, "` + strings.Repeat("a{1000}", 101) + `", read, allow`, "p.csv:1:10: limit of 100000"},
		{aclWith("globMatch(r.obj, p.obj)"), `p, ann, "` + strings.Repeat("{a,b}", 20) + `", read, allow`, "p.csv:1:10: limit of 100000"},
		{aclWith("ipMatch(r.obj, p.obj)"), "p, ann, 10.0.0/8, read, deny", "p.csv:1:9: neither an IP address"},
		{eval, "p, r.sub.Age >, read, allow", "p.csv:1:15: a value should follow"},
		{eval, "p, 1" + strings.Repeat(" + r.obj.n", 60) + " > 1, read, allow", "p.csv:1:4: too many dimensions and claims"},
		{eval, "p, r.obj in (), read, allow", "p.csv:1:13: brackets are empty"},
		{eval, "p, eval(p.rule), read, allow", "p.csv:1:4: cannot call eval"},
		{eval, "p, true" + strings.Repeat(" || true", 600) + ", read, allow", "p.csv:1:4: limit of 4096"},
	} {
		wantProblems(t, refusal(t, []casbin.File{file("model.conf", test[0]), file("p.csv", test[1])}), test[2])
	}
}

func TestDoubtfulStockDenies(t *testing.T) {
	t.Parallel()
	for _, test := range [][2]string{{"r.obj == p.obj", "/a/:id"}, {"r.obj == p.obj", "<id>"}, {"keyMatch(r.obj, p.obj)", "/a/*/b"}, {"regexMatch(r.obj, p.obj)", "^/a/*$"}} {
		policy := parse(t, "p, ann, "+test[1]+", read, deny", withModel(aclWith(test[0])))
		wantProblems(t, policy.Warnings(), "p.csv:1:9: may not match what it seems to")
	}
}

func TestAPrefixInAnotherCaseGetsAWarning(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, Role:temp, doc, read, deny\ng, USER:ann, temp\ng, Acme:ops, temp", withModel(rbacWithDenies))
	wantProblems(t, policy.Warnings(), `p.csv:1:4: write "role:temp"`, `p.csv:2:4: write "user:ann"`)
}

func TestNoShortMatcherPanics(t *testing.T) {
	t.Parallel()
	words := []string{"r.obj", "r.sub", "p.obj", "''", "()", "(1, r.act)", "in", "==", "?", "!", "-"}
	matchers := []string{""}
	for i := 0; strings.Count(matchers[i], " ") < 4; i++ {
		for _, word := range words {
			matchers = append(matchers, matchers[i]+" "+word)
		}
	}
	loaded := 0
	for _, matcher := range matchers {
		policy, err := casbin.Parse([]casbin.File{file("p.csv", "p, doc")}, withModel(modelOf("sub, obj, act", "obj", anyAllow, matcher)))
		if err == nil {
			loaded++
			policy.Explain(parseQuestion("user:ann doc read"))
		}
	}
	if loaded == 0 {
		t.Error("no matcher loads")
	}
}

func TestAFailureIsExplainedByItsRule(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, true, read, allow\np, true, write, allow\np, r.sub.Age < 18, read, deny", withModel(modelKinds["eval"].model()))
	got := policy.Explain(parseQuestion("user:ann doc read"))
	if got.Code != decision.Error || len(got.Nearest) != 1 || got.Nearest[0].Line != 3 || !strings.Contains(got.Nearest[0].Missed, "no claim Age") {
		t.Errorf("got %+v", got)
	}
}

func TestALongMatcherKeepsItsIndex(t *testing.T) {
	t.Parallel()
	const fields = "sub, obj, act, a, b, c, d, e"
	var tests []string
	for _, field := range splitFields(fields) {
		tests = append(tests, fmt.Sprintf(`(r.%s == p.%[1]s || p.%[1]s == "*")`, field))
	}
	policy := parse(t, "p, ann, doc, read, 1, 1, 1, *, *", withModel(modelOf(fields, fields, anyAllow, strings.Join(tests, " && "))))
	got := policy.Explain(parseQuestion("user:ann key read a=1 b=1 c=1 d=1 e=1"))
	if len(got.Nearest) != 1 || len(custom.Of(policy).Unindexed()) > 0 {
		t.Errorf("got %+v, with no index for %s", got, custom.Of(policy).Unindexed())
	}
}

func TestAClaimOfAnotherTypeDoesNotEscapeADeny(t *testing.T) {
	t.Parallel()
	const allowed, denied, failed = decision.Allowed, decision.ExplicitDeny, decision.Error
	for matcher, byClaim := range map[string]map[string]decision.Code{
		"r.sub.team == p.team":                  {`"7"`: denied, `"8"`: allowed, `7`: failed, `["7"]`: failed, `{"7": 7}`: failed},
		"p.team != '' && r.sub.team != 8":       {`7`: denied, `8`: allowed, `"8"`: failed},
		"r.sub.team in (p.team, 'x')":           {`"7"`: denied, `"8"`: allowed, `["7"]`: failed},
		"p.team in r.sub.team":                  {`["7"]`: denied, `[]`: allowed, `"7"`: failed, `[7]`: failed, `["8", ["7"]]`: failed},
		"p.team != '' && r.obj.n == r.sub.team": {`"7"`: denied, `7`: denied, `8`: allowed, `[7]`: failed},
		"p.team != '' && r.obj.n < r.sub.team":  {`10`: denied, `"10"`: denied, `"6"`: allowed, `"other"`: failed, `[10]`: failed},
		"p.team != '' && r.obj.n in r.sub.team": {`["7"]`: denied, `[7]`: denied, `[8]`: allowed},
	} {
		policy := parse(t, "p, 7, deny\np, 1, deny\np, 2, deny", withModel(modelOf("sub, obj, act", "team, eft", noDeny, matcher)))
		for claim, want := range byClaim {
			claims := new(structpb.Struct)
			if err := claims.UnmarshalJSON([]byte(`{"team": ` + claim + "}")); err != nil {
				t.Fatal(err)
			}
			if got := policy.WithClaims(claims).Enforce(parseQuestion("user:ann doc read n=7")); got.Code != want {
				t.Errorf("%s with %s: got %+v, want %s", matcher, claim, got, want)
			}
		}
	}
}

func TestAddedFunctionsThatFailDeny(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, ann, doc, read, allow", withModel(aclWith("check(r.obj, p.obj)")), casbin.WithFunction("check", func(args ...any) (any, error) {
		switch args[0] {
		case "panic":
			panic("at once")
		case "error":
			return true, errors.New("no answer")
		case "text":
			return "true", nil
		}
		return args[0] == args[1], nil
	}))
	for resource, want := range map[string]decision.Code{
		"doc": decision.Allowed, "key": decision.NoMatch, "panic": decision.Error, "error": decision.Error, "text": decision.Error,
	} {
		if got := policy.Enforce(parseQuestion("user:ann " + resource + " read")); got.Code != want {
			t.Errorf("%s: got %+v, want %s", resource, got, want)
		}
	}
}

func TestEquivalentModelChangesNothing(t *testing.T) {
	t.Parallel()
	rules := docRules("team=hr, allow")
	respelled := modelOf("user, res, act, dims", "a, b, c, d, eft", allowAndDeny,
		"keyMatch(r.act, p.c) && dimensionMatch(r.dims, p.d) && (g(r.user, p.a) && keyMatch(r.res, p.b))", "g = _, _")
	for _, model := range []string{casbin.ModelText, respelled} {
		if got, want := parse(t, rules, withModel(model)), parse(t, rules); got.Digest() != want.Digest() || !slices.Equal(lines(got), lines(want)) {
			t.Errorf("got %q under\n%s", lines(got), model)
		}
	}
}

func TestExplanationsUnderAModel(t *testing.T) {
	t.Parallel()
	policy := parse(t, "p, editor, t1, doc, write, allow\np, editor, t1, key, read, deny\ng, ann, staff, t1\ng, staff, editor, t1",
		withModel(modelKinds["domains"].model()))
	links := []string{"the subject is ann", "ann has staff in t1 (p.csv:3)", "staff has editor in t1 (p.csv:4)"}
	nearest := func(missed string) []decision.Miss {
		return []decision.Miss{{Rule: "p, editor, t1, doc, write, allow", File: "p.csv", Line: 1, Missed: missed}}
	}
	for question, want := range map[string]decision.Decision{
		"user:ann doc write dom=t1": {Allowed: true, Code: decision.Allowed, Rule: "p, editor, t1, doc, write, allow", File: "p.csv", Line: 1, Path: links},
		"user:ann key read dom=t1":  {Code: decision.ExplicitDeny, Rule: "p, editor, t1, key, read, deny", File: "p.csv", Line: 2, Path: links},
		"user:ann doc read dom=t1":  {Code: decision.NoMatch, Nearest: nearest(`r.act == p.act is false: "read" is not "write"`)},
		"user:bob doc write dom=t1": {Code: decision.NoMatch, Nearest: nearest(`g(r.sub, p.sub, r.dom) is false: the subject lacks "editor" in "t1"`)},
	} {
		if diff := cmp.Diff(want, policy.Explain(parseQuestion(question))); diff != "" {
			t.Errorf("%s: %s", question, diff)
		}
	}
}

package analysis_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

func rowOf(t fataler, matrix *analysis.Matrix, subject string) analysis.Row {
	t.Helper()
	row, err := matrix.Row(subject)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return row
}

func shows(row analysis.Row, r request) bool {
	has := func(entry analysis.Entry) bool { return matches(entry.Access, r) }
	return slices.ContainsFunc(row.Cells, func(cell analysis.Cell) bool {
		return slices.ContainsFunc(cell.Allowed, has) && !slices.ContainsFunc(cell.Except, has)
	})
}

func TestAnExactMatrixOfAnOwnModelAgreesWithEveryDecision(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawOwnPolicy(t, exactMatchers[1:])
		policy := p.load(t)
		matrix := analysis.NewMatrix(policy)
		if matrix.Sample() != "" {
			t.Fatalf("it is a sample, as %s, for\n%s", matrix.Sample(), p)
		}
		for _, subject := range ownCallers {
			row := rowOf(t, matrix, subject)
			for _, r := range ownRequests {
				if shows(row, r) != allows(policy, r, subject) {
					t.Fatalf("%+v is wrong about %+v under\n%s", row, r, p)
				}
			}
		}
	})
}

// edited returns a policy that differs in a few lines, their order, or its model.
func (p *ownPolicy) edited() *ownPolicy {
	next := *p
	next.lines = slices.Clone(p.lines)
	at, other := p.random.IntN(len(p.lines)), p.random.IntN(len(p.lines))
	switch p.random.IntN(7) {
	case 0:
		next.lines[at] = ""
	case 1:
		next.lines[at], next.lines[other] = next.lines[other], next.lines[at]
	case 2:
		next.effect = p.pick(denyOverride, allowAndDeny, firstMatch)
	case 3:
		next.matcher = p.pick(exactMatchers[:3]...)
		next.lines = []string{next.line(), next.line(), next.line(), next.line()}
	case 4:
		next.lines[at] = p.line()
	default:
		next.lines = slices.Insert(next.lines, at, p.line())
	}
	return &next
}

func describes(change *analysis.Change, r request) bool {
	return (anyMatches(change.Access, r) || (change.Denied != nil && matches(*change.Denied, r))) && !anyMatches(change.Except, r)
}

func TestAnExactDiffOfOwnModelsAgreesWithEveryDecision(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawOwnPolicy(t, exactMatchers)
		next := p.edited()
		before, after := p.load(t), next.load(t)
		difference, err := analysis.DiffRules(before, after, analysis.DiffOptions{})
		if err != nil || difference.Sample != "" {
			t.Fatalf("got %v, and the sample %q", err, difference.Sample)
		}
		if !difference.OwnModel {
			return
		}
		for _, change := range difference.Changes {
			if err := checkChange(before, after, change); err != nil {
				t.Fatalf("%+v is wrong about %v, from\n%s\nto\n%s", change, err, p, next)
			}
		}
		for i, subject := range ownCallers {
			subjects := []string{subject, p.pick(ownCallers[:6]...), p.pick(ownCallers[:4]...)}[:1+(i+len(p.lines))%3]
			for _, r := range ownRequests {
				gains := allows(after, r, subjects...)
				if gains != allows(before, r, subjects...) &&
					!slices.ContainsFunc(difference.Changes, func(c *analysis.Change) bool { return c.Gains == gains && describes(c, r) }) {
					t.Fatalf("for %q, %+v changes from\n%s\nto\n%s\nbut the diff is %s", subjects, r, p, next, cmp.Diff(nil, difference.Changes))
				}
			}
		}
	})
}

// checkChange returns what a change claims that the policies do not bear out.
func checkChange(before, after *casbin.Policy, change *analysis.Change) error {
	changes := func(r request, subjects []string) bool {
		return allows(after, r, subjects...) == change.Gains && allows(before, r, subjects...) != change.Gains
	}
	for _, subjects := range callersOf(change) {
		if at := slices.IndexFunc(ownRequests, func(r request) bool { return describes(change, r) && !changes(r, subjects) }); at >= 0 {
			return fmt.Errorf("%q and %+v", subjects, ownRequests[at])
		}
	}
	example := request{Request: casbin.Request{ResourceType: change.Example.Type, Action: change.Example.Action, Dimensions: change.Example.Dimensions}}
	if !changes(example, change.Example.Subjects) {
		return errors.New("its example")
	}
	return nil
}

func callersOf(change *analysis.Change) (callers [][]string) {
	for _, partner := range change.With {
		callers = append(callers, []string{change.Subject, partner})
	}
	if len(callers) > 0 {
		return callers
	}
	for _, subject := range append([]string{change.Subject}, change.Heirs...) {
		callers = append(callers, []string{subject})
	}
	return callers
}

func entriesOf(row analysis.Row) (entries []string) {
	for _, cell := range row.Cells {
		for _, entry := range cell.Allowed {
			entries = append(entries, strings.TrimSpace(fmt.Sprintf("%s %s %s %s", cell.Method, entry.Action, entry.Type, entry.Dimensions)))
		}
	}
	return entries
}

func TestSamplesTryTheValuesThatRulesName(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		matcher, rules, why string
		want                []string
	}{
		"routes and methods": {
			restful, "p, u, /users/:id, ^(GET|PUT)$, allow; p, u, /users/root, ^PUT$, deny", `"/users/:id" at p.csv:1`,
			[]string{"GET /users/other *", "PUT /users/other *", "GET /users/root *"},
		},
		"globs and addresses": {
			"r.sub == p.sub && globMatch(r.obj, p.obj) && ipMatch(r.act, p.act)", "p, u, /{a}/*/x, 10.1.0.0/16, allow", "to globMatch",
			[]string{"10.1.0.0 /a/other/x *"},
		},
		"claims": {
			"eval(p.sub) && " + sameTarget, "p, r.sub.Age >= 18 && r.sub.org.Name == 'x', doc, read, allow", "eval(p.sub)",
			[]string{`read doc r.sub.Age=18&r.sub.org.Name="x"`, `read doc r.sub.Age=19&r.sub.org.Name="x"`},
		},
		"owners": {
			"eval(p.sub) && " + sameTarget, "p, r.sub == r.obj.Owner && r.obj.Owner != 'role:unknown', doc, read, allow", "eval(p.sub)",
			[]string{"read doc Owner=u", "read doc Owner=user:u"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			matrix := analysis.NewMatrix(loadOwn(t, modelOf(test.matcher, allowAndDeny), test.rules))
			if diff := cmp.Diff(test.want, entriesOf(rowOf(t, matrix, "user:u"))); diff != "" || !strings.Contains(matrix.Sample(), test.why) {
				t.Errorf("the sample is %q, with %s", matrix.Sample(), diff)
			}
		})
	}
}

func TestASampledDiffTriesWhereAnAllowAndADenyMeet(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ function, allow, deny, want string }{
		{"keyMatch2", "/projects/:id/keys", "/projects/2/*", "/projects/2/keys"},
		{"keyMatch2", "/:team/keys", "/ops/:item", "/ops/keys"},
		{"globOrRegexMatch", "*/*", "prod*", "prodother/prodother"},
		{"globMatch", "team-*/*", "*/secret", "team-other/secret"},
	} {
		for _, denied := range []string{"a", "b"} {
			model := modelOf("g(r.sub, p.sub) && "+test.function+"(r.obj, p.obj) && r.act == p.act", allowAndDeny)
			allow := "g, u, a; g, v, b; p, a, " + test.allow + ", read, allow"
			before := loadOwn(t, model, allow+"; p, "+denied+", "+test.deny+", read, deny")
			difference, err := analysis.DiffRules(before, loadOwn(t, model, allow), analysis.DiffOptions{})
			if err != nil || !slices.ContainsFunc(difference.Changes, func(c *analysis.Change) bool { return c.Gains && c.Example.Type == test.want }) {
				t.Errorf("without the deny on %s, %+v gives %s and %v", denied, test, cmp.Diff(nil, difference.Changes), err)
			}
		}
	}
}

func TestAResourceMayBeTheRole(t *testing.T) {
	t.Parallel()
	model := strings.Replace(modelOf("g(r.sub, r.obj, p.sub) && g2(r.obj, p.obj) && r.act == p.act", allowOverride), "g = _, _", "g = _, _, _", 1)
	matrix := analysis.NewMatrix(loadOwn(t, model, "p, owner, doc, write, allow; g, u, one, owner; g, u, two, guest; g2, one, doc; g2, two, doc"))
	if diff := cmp.Diff([]string{"write one *"}, entriesOf(rowOf(t, matrix, "user:u"))); diff != "" || matrix.Sample() != "" {
		t.Errorf("the sample is %q, with %s", matrix.Sample(), diff)
	}
}

func TestAMatrixByMethodOfAnOwnModel(t *testing.T) {
	t.Parallel()
	policy := loadOwn(t, modelOf(domains, allowOverride), "p, a, d1, t.x, read, allow; p, a, d1, t.x, write, allow; g, u, a, d1")
	matrix := analysis.NewMethodMatrix(policy, methodsOf(t, rpc{"GetX", "t.x", "read", []string{"dom"}}, rpc{"UpdateX", "t.x", "write", nil}))
	if diff := cmp.Diff([]string{"/shop.v1.Shop/GetX read t.x dom=d1"}, entriesOf(rowOf(t, matrix, "user:u"))); diff != "" {
		t.Error(diff)
	}
}

func TestOwnModelsPastTheLimitAreRefused(t *testing.T) {
	t.Parallel()
	var rules strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&rules, "p, u, r%d, *, allow\np, u, *, a%[1]d, deny\n", i)
	}
	model := modelOf("r.sub == p.sub && keyMatch(r.obj, p.obj) && keyMatch(r.act, p.act)", allowAndDeny)
	policy := loadOwn(t, model, rules.String())
	if _, err := analysis.NewMatrix(policy).Row("user:u"); !errors.Is(err, analysis.ErrTooManySteps) {
		t.Errorf("the matrix gives %v", err)
	}
	if _, err := analysis.DiffRules(loadOwn(t, model, ""), policy, analysis.DiffOptions{MaxSteps: 100_000}); !errors.Is(err, analysis.ErrTooManySteps) {
		t.Errorf("the diff gives %v", err)
	}
}

package casbin_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	rolemanager "github.com/casbin/casbin/v2/rbac/default-role-manager"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
)

// scenario is a random policy with the names to ask it about. Each scenario is wide
// along a few axes and narrow along the rest, so that a hundred rules or so pile
// up deep in the index and reach every kind of node.
type scenario struct {
	random                *rand.Rand
	roles, types, actions []string
	keys                  []string
	values                map[string][]string
	rules                 []testRule
	links                 [][2]string
}

type testRule struct{ subject, resourceType, action, dimensions, effect string }

func (r testRule) String() string {
	return strings.Join([]string{"p", r.subject, r.resourceType, r.action, r.dimensions, r.effect}, ", ")
}

func drawScenario(t *rapid.T, maxKeys int) *scenario {
	w := &scenario{values: map[string][]string{}}
	w.random = rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)) //nolint:gosec // Test data must repeat.
	names := func(prefix string, counts ...int) []string {
		all := make([]string, pick(w, counts))
		for i := range all {
			all[i] = fmt.Sprint(prefix, i)
		}
		return all
	}
	w.roles, w.types, w.actions = names("role:", 1, 1, 2, 40), names("t.", 1, 1, 1, 3, 30), names("a", 1, 1, 1, 3, 30)
	w.keys = names("k", 1, 2, 3, maxKeys)
	for _, key := range w.keys {
		w.values[key] = names(pick(w, []string{"v", "&%26"}), 2, 3, 24)
	}
	for i := 1; i < len(w.roles); i++ {
		w.links = append(w.links, [2]string{w.roles[i-1], w.roles[i]})
	}
	for range w.random.IntN(3) {
		w.links = append(w.links, [2]string{pick(w, w.roles), pick(w, w.roles)})
	}
	denyPercent, starPercent := pick(w, []int{0, 5, 50, 80}), pick(w, []int{0, 3, 30})
	for range pick(w, []int{0, 6, 40, 150, 150}) {
		w.rules = append(w.rules, w.rule(denyPercent, starPercent))
	}
	return w
}

func pick[T any](w *scenario, from []T) T { return from[w.random.IntN(len(from))] }

func (w *scenario) chance(percent int) bool { return w.random.IntN(100) < percent }

func (w *scenario) rule(denyPercent, starPercent int) testRule {
	pattern := func(names []string) string {
		name := pick(w, names)
		if w.chance(starPercent) {
			return name[:w.random.IntN(len(name)+1)] + "*"
		}
		return name
	}
	rule := testRule{pick(w, w.roles), pattern(w.types), pattern(w.actions), "*", "allow"}
	count := 1 + w.random.IntN(3)
	if w.chance(denyPercent) {
		rule.effect = "deny"
		count++ // Broad denies would leave nothing allowed.
	}
	conditions := make([]string, 0, count)
	for _, at := range w.random.Perm(len(w.keys))[:min(count, len(w.keys))] {
		value := url.QueryEscape(pick(w, w.values[w.keys[at]]))
		if w.chance(starPercent) {
			value = "*"
		}
		conditions = append(conditions, w.keys[at]+"="+value)
	}
	if !w.chance(starPercent / 3) {
		rule.dimensions = strings.Join(conditions, "&")
	}
	return rule
}

func (w *scenario) text() string {
	var text strings.Builder
	for _, rule := range w.rules {
		fmt.Fprintln(&text, rule)
	}
	for _, link := range w.links {
		fmt.Fprintf(&text, "g, %s, %s\n", link[0], link[1])
	}
	return text.String()
}

// question returns a caller and a request in which about so many values are wildcards.
func (w *scenario) question(wildcardPercent int) ([]string, casbin.Request) {
	request := casbin.Request{ResourceType: pick(w, w.types), Action: pick(w, w.actions), Dimensions: dims{}}
	for _, key := range w.keys {
		switch {
		case w.chance(15):
		case w.chance(wildcardPercent):
			request.Dimensions[key] = pick(w, []string{"*", ""})
		default:
			request.Dimensions[key] = pick(w, w.valuesOf(key))
		}
	}
	return []string{"user:u", pick(w, w.roles), pick(w, w.roles)}, request
}

// valuesOf returns a key's values and one that no rule names, which stands for all the others.
func (w *scenario) valuesOf(key string) []string { return append(slices.Clone(w.values[key]), "other") }

// rows returns every concrete row that dimensions stand for. In a list they may have further keys.
func (w *scenario) rows(dimensions dims, list bool) []dims {
	rows := []dims{dimensions}
	for _, key := range w.keys {
		value, present := dimensions[key]
		if (present && value != "*" && value != "") || (!present && !list) {
			continue
		}
		var grown []dims
		for _, row := range rows {
			if !present {
				grown = append(grown, row)
			}
			for _, value := range w.valuesOf(key) {
				grown = append(grown, maps.Clone(row))
				grown[len(grown)-1][key] = value
			}
		}
		rows = grown
	}
	return rows
}

// oracleMatch is dimensionMatch written again, sharing no code with the package.
func oracleMatch(args ...any) (any, error) {
	dimensions, _ := args[0].(dims)
	if args[1] == "*" {
		return true, nil
	}
	conditions, err := url.ParseQuery(fmt.Sprint(args[1]))
	for key, want := range conditions {
		if value, present := dimensions[key]; !present || (want[0] != "*" && want[0] != value) {
			return false, err
		}
	}
	return true, err
}

// ask returns Enforce's decision, having checked that the filter agrees.
func ask(t *rapid.T, policy *casbin.Policy, subjects []string, request casbin.Request) decision.Decision {
	got := policy.Enforce(subjects, request)
	filter := policy.Filter(subjects, request.ResourceType, request.Action)
	if decided := filter.Decide(request.Dimensions); !reflect.DeepEqual(decided, got) || filter.Allows(request.Dimensions) != got.Allowed {
		t.Fatalf("%q %+v: Enforce gives %+v, but the filter %+v", subjects, request, got, decided)
	}
	return got
}

func TestAgreesWithPlainCasbin(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 30)
		policy, plain := parse(t, w.text()), plainCasbin(t, w.text()+"# The adapter refuses empty text.", oracleMatch)
		roles := rolemanager.NewRoleManagerImpl(len(w.roles) + 1) // The default stops after ten links.
		plain.SetRoleManager(roles)
		if err := plain.BuildRoleLinks(); err != nil {
			t.Fatal(err)
		}
		for i := range 12 {
			subjects, request := w.question(0)
			caller := fmt.Sprint("caller", i)
			for _, subject := range subjects {
				if err := roles.AddLink(caller, subject); err != nil {
					t.Fatal(err)
				}
			}
			allowed, rule, err := plain.EnforceEx(caller, request.ResourceType, request.Action, request.Dimensions)
			if err != nil {
				t.Fatal(err)
			}
			got := ask(t, policy, subjects, request)
			if got.Allowed != allowed || strings.TrimPrefix(got.Rule, "p, ") != strings.Join(rule, ", ") {
				t.Fatalf("%q %+v: got %+v, but Casbin gives %v by %q in\n%s", subjects, request, got, allowed, rule, w.text())
			}
		}
	})
}

// A request for all values is allowed when each row is, and denied by the first rule that denies any.
func TestWildcardsAgreeWithBruteForce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 2)
		policy := parse(t, w.text())
		for range 8 {
			subjects, request := w.question(50)
			filter := policy.Filter(subjects, request.ResourceType, request.Action)
			allAllowed, firstDeny := true, 0
			for _, row := range w.rows(request.Dimensions, false) {
				answer := filter.Decide(row)
				allAllowed = allAllowed && answer.Allowed
				if answer.Code == decision.ExplicitDeny && (firstDeny == 0 || answer.Line < firstDeny) {
					firstDeny = answer.Line
				}
			}
			if got := ask(t, policy, subjects, request); got.Allowed != allAllowed || (!got.Allowed && got.Line != firstDeny) {
				t.Fatalf("%q %+v: got %+v, want %v and deny line %d in\n%s", subjects, request, got, allAllowed, firstDeny, w.text())
			}
		}
	})
}

func TestListsAgreeWithBruteForce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 2)
		policy := parse(t, w.text())
		for range 8 {
			subjects, request := w.question(50)
			filter := policy.Filter(subjects, request.ResourceType, request.Action)
			want := slices.ContainsFunc(w.rows(request.Dimensions, true), filter.Allows)
			if got := filter.DecideList(request.Dimensions); got.Allowed != want {
				t.Fatalf("%q %+v: got %+v, want %v in\n%s", subjects, request, got, want, w.text())
			}
		}
	})
}

func TestOrderNeverMatters(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawScenario(t, 30)
		text := strings.Split(w.text(), "\n")
		w.random.Shuffle(len(text), reflect.Swapper(text))
		policy, shuffled := parse(t, w.text()), parse(t, strings.Join(text, "\n"))
		for range 12 {
			subjects, request := w.question(20)
			codes := func(p *casbin.Policy) [2]decision.Code {
				list := p.Filter(subjects, request.ResourceType, request.Action).DecideList(request.Dimensions)
				return [2]decision.Code{ask(t, p, subjects, request).Code, list.Code}
			}
			want := codes(policy)
			slices.Reverse(subjects)
			if got := codes(shuffled); got != want {
				t.Fatalf("%q %+v: got %v after shuffling, want %v in\n%s", subjects, request, got, want, w.text())
			}
		}
	})
}

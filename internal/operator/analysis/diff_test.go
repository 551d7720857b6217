package analysis_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/operator/analysis"
)

// edited returns the policy with a few lines added, dropped or replaced, and all shuffled.
func (p *randomPolicy) edited() *randomPolicy {
	next := *p
	next.lines = slices.Clone(p.lines)
	for range pick(p, 1, 1, 2, 5) {
		if kind := p.random.IntN(3); kind > 0 && len(next.lines) > 0 {
			at := p.random.IntN(len(next.lines))
			next.lines = slices.Delete(next.lines, at, at+1)
			if kind == 1 {
				continue
			}
		}
		next.lines = append(next.lines, p.line())
	}
	if pick(p, true, false) {
		p.random.Shuffle(len(next.lines), reflect.Swapper(next.lines))
	}
	return &next
}

// possibleCallers returns every set of subjects that has at most one principal besides a client.
func possibleCallers() (all [][]string) {
	for bits := range 1 << len(callers) {
		var set []string
		for i, subject := range callers {
			if bits>>i&1 == 1 {
				set = append(set, subject)
			}
		}
		isPrincipal := func(subject string) bool { return strings.HasPrefix(subject, "user:") || subject == "x:y" }
		if at := slices.IndexFunc(set, isPrincipal); !slices.ContainsFunc(set[at+1:], isPrincipal) {
			all = append(all, set)
		}
	}
	return all
}

func diff(t fataler, before, after *snapshot.Snapshot, methods ...analysis.Method) []*analysis.Change {
	t.Helper()
	difference, err := analysis.Diff(before, after, analysis.DiffOptions{Methods: methods})
	if err != nil {
		t.Fatalf("%v", err)
	}
	return difference.Changes
}

// accountsFor reports whether a change reports a caller's gain or loss of a request.
func accountsFor(change *analysis.Change, caller []string, inherits func(string) bool, gains bool, r request) bool {
	if change.Gains != gains || !inherits(change.Subject) || anyMatches(change.Except, r) {
		return false
	}
	reported := anyMatches(change.Access, r) || (change.Denied != nil && matches(*change.Denied, r) && slices.ContainsFunc(change.With, inherits))
	named := len(caller) != 1 || slices.ContainsFunc(append([]string{change.Subject}, change.Heirs...), func(name string) bool {
		return name == caller[0] || name == "role:unknown"
	})
	return reported && named
}

// inheritance returns a test of whether a caller has a subject, or its denies, in either policy.
func inheritance(caller []string, policies ...*snapshot.Snapshot) func(string) bool {
	var all []string
	for _, policy := range policies {
		has := append(slices.Clone(caller), "role:unknown")
		links := slices.AppendSeq(slices.Collect(policy.Guard.Links()), policy.Guard.DenyLinks())
		for i := 0; i < len(has); i++ { // The loop appends to the list.
			for _, link := range links {
				isMember := slices.Contains([]string{link.Member, "role:" + link.Member, "user:" + link.Member}, has[i])
				if isMember && !slices.Contains(has, link.Role) {
					has = append(has, link.Role)
				}
			}
		}
		all = append(all, has...)
	}
	return func(subject string) bool { return slices.Contains(all, subject) }
}

func TestDiffReportsEveryChange(t *testing.T) {
	t.Parallel()
	sets := possibleCallers()
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		next := p.edited()
		before, after := p.load(t), next.load(t)
		changes := diff(t, before, after)
		for _, caller := range sets {
			was, is, inherits := oracle(before, caller...), oracle(after, caller...), inheritance(caller, before, after)
			for _, r := range allRequests {
				if gains := is(r); gains != was(r) && !slices.ContainsFunc(changes, func(change *analysis.Change) bool {
					return accountsFor(change, caller, inherits, gains, r)
				}) {
					t.Fatalf("for %q, %+v changes, but the diff from %s\nto %s\nis %s", caller, r, p, next, cmp.Diff(nil, changes))
				}
			}
		}
	})
}

func TestDiffReportsOnlyRealChanges(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := drawPolicy(t)
		next := p.edited()
		before, after := p.load(t), next.load(t)
		for _, change := range diff(t, before, after) {
			flips := func(caller ...string) func(request) bool {
				was, is := oracle(before, caller...), oracle(after, caller...)
				return func(r request) bool { return is(r) == change.Gains && was(r) != change.Gains }
			}
			e := change.Example
			sound := flips(e.Subjects...)(request{casbin.Request{ResourceType: e.Path + e.Type, Action: e.Action, Dimensions: e.Dimensions}, e.Path != ""})
			alone := flips(change.Subject)
			for _, r := range allRequests {
				sound = sound && (!anyMatches(change.Access, r) || anyMatches(change.Except, r) || alone(r))
			}
			for _, heir := range change.Heirs {
				sound = sound && slices.ContainsFunc(allRequests, flips(heir))
			}
			for _, partner := range change.With {
				twoUsers := strings.HasPrefix(partner, "user:") && strings.HasPrefix(change.Subject, "user:")
				sound = sound && !twoUsers && slices.ContainsFunc(allRequests, flips(change.Subject, partner))
			}
			if !sound {
				t.Fatalf("%+v is not true from %s\nto %s", change, p, next)
			}
		}
	})
}

// directions has true if some caller gains a call, and false if one loses a call.
func directions(keys []string, answers func(caller []string, dimensions map[string]string) (was, is bool)) map[bool]bool {
	found := map[bool]bool{}
	for _, caller := range possibleCallers() {
		for _, dimensions := range rows(keys, "other", "a&b", "z") {
			if was, is := answers(caller, dimensions); was != is {
				found[is] = true
			}
		}
	}
	return found
}

func TestDiffComparesMethodsAcrossModes(t *testing.T) {
	t.Parallel()
	methods := methodsOf(t, shop...)
	rapid.Check(t, func(t *rapid.T) {
		p, next := drawPolicy(t), drawPolicy(t)
		before, after := p.load(t), next.load(t)
		changes := diff(t, before, after, methods...)
		for _, r := range shop {
			if declared := r.resourceType != ""; p.mode.UsesPaths(declared) == next.mode.UsesPaths(declared) {
				continue
			}
			answers := func(caller []string, dimensions map[string]string) (was, is bool) {
				old, _ := callOf(p.mode, r, dimensions)
				now, _ := callOf(next.mode, r, dimensions)
				return oracle(before, caller...)(old), oracle(after, caller...)(now)
			}
			got := map[bool]bool{}
			for _, change := range changes {
				if change.Method != r.path() {
					continue
				}
				got[change.Gains] = true
				if was, is := answers(change.Example.Subjects, change.Example.Dimensions); was == is || is != change.Gains {
					t.Fatalf("%+v is not true from %s\nto %s", change, p, next)
				}
			}
			if want := directions(r.keys, answers); !reflect.DeepEqual(got, want) {
				t.Fatalf("%s: gains are %v, want %v, from %s\nto %s", r.name, got, want, p, next)
			}
		}
	})
}

// A caller with more roles than are searched one by one loses the link to them all.
func TestDiffFollowsALongChain(t *testing.T) {
	t.Parallel()
	var text strings.Builder
	for i := range 40 {
		fmt.Fprintf(&text, "g, role:%d, role:%d\np, role:%[1]d, t%[1]d, *, *, allow\np, role:%[1]d, t%[1]d, delete, k=%[1]d, deny\n", i, i+1)
	}
	before, _ := compile(t, "", "p.csv", text.String()+"g, user:u, role:0\ng, user:u, role:30")
	after, _ := compile(t, "", "p.csv", text.String()+"g, user:u, role:30")
	var got, want []analysis.Access
	for _, change := range diff(t, before, after) {
		if !change.Gains {
			got = slices.Concat(got, change.Access, change.Except)
		}
	}
	for i := range 30 {
		resourceType := fmt.Sprint("t", i)
		want = append(want, analysis.Access{Type: resourceType, Action: "*", Dimensions: "*"},
			analysis.Access{Type: resourceType, Action: "delete", Dimensions: fmt.Sprint("k=", i)})
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestDiffStopsAtItsBound(t *testing.T) {
	t.Parallel()
	before, _ := compile(t, "", "p.csv", shapes[0].text(200))
	after, _ := compile(t, "", "p.csv", shapes[0].text(200)+"p, role:x, *, *, *, deny")
	if changes := diff(t, before, after); len(changes) != 1 || len(changes[0].With) != 200 {
		t.Errorf("got %+v", changes)
	}
	if _, err := analysis.Diff(before, after, analysis.DiffOptions{MaxSteps: 100}); !errors.Is(err, analysis.ErrTooManySteps) {
		t.Errorf("got %v", err)
	}
	if same, err := analysis.Diff(before, before, analysis.DiffOptions{MaxSteps: 1}); err != nil || !same.IsEmpty() {
		t.Errorf("rules that stay cost steps: %+v, %v", same, err)
	}
}

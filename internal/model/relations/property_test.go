package relations_test

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

var subjectNames = slices.Concat(userNames, []string{"user:*", "a:1#p", "b:2#r"})

// The three properties share each world, so that its model is parsed only for one test.
func TestChecksAndListsAgreeWithTheReference(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		policy := build(t, w.model, w.tuples...)
		checksAgree(t, w, policy)
		objectsAndRelationsAgree(t, policy)
		subjectsAgree(t, policy)
	})
}

func checksAgree(t *rapid.T, w world, policy *relations.Policy) {
	for _, subject := range subjectNames {
		known, shared := w.solve(subject), checker(t, policy, subject)
		for _, object := range objectNames {
			for _, name := range relationNames {
				twoSided := checker(t, policy, subject)
				twoSided.SkipHeadStart()
				want, explained := known[object+"#"+name] == yes, shared.Explain(object, name)
				got := []bool{explained.Allowed, shared.Check(object, name).Allowed, twoSided.Check(object, name).Allowed}
				if slices.Contains(got, !want) {
					t.Fatalf("%s#%s@%s: explained, in a batch and from both sides it is %v, want %t", object, name, subject, got, want)
				}
				isForeign := func(tuple string) bool { return !slices.Contains(w.tuples, tuple) }
				if slices.ContainsFunc(explained.Path, isForeign) || explained.Rule != "" && !slices.Contains(explained.Path, explained.Rule) || want == (explained.Nearest != nil) {
					t.Fatalf("%s#%s@%s is explained as %+v", object, name, subject, explained)
				}
			}
		}
	}
}

// wantList compares a list with want, from its start and from after each item.
func wantList(t *rapid.T, what string, want []string, list func(after string) (iter.Seq[string], error)) {
	for i, after := range append([]string{""}, want...) {
		items, err := list(after)
		if err != nil {
			t.Fatal(err)
		}
		if got := slices.Collect(items); !slices.Equal(got, want[i:]) {
			t.Fatalf("%s after %q: got %v, want %v", what, after, got, want[i:])
		}
	}
}

func where(names []string, keep func(string) bool) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !keep(name) })
}

func objectsAndRelationsAgree(t *rapid.T, policy *relations.Policy) {
	for _, subject := range subjectNames {
		checks, lists := checker(t, policy, subject), checker(t, policy, subject)
		for _, objectType := range typeNames {
			for _, name := range relationNames {
				want := where(ofType(objectType), func(object string) bool { return checks.Check(object, name).Allowed })
				wantList(t, objectType+"#"+name+"@"+subject, want, func(after string) (iter.Seq[string], error) { return lists.Objects(objectType, name, after) })
			}
		}
		for _, object := range objectNames {
			want := where(relationNames, func(name string) bool { return checks.Check(object, name).Allowed })
			wantList(t, object+"@"+subject, want, func(after string) (iter.Seq[string], error) { return lists.Relations(object, after) })
		}
	}
}

func subjectsAgree(t *rapid.T, policy *relations.Policy) {
	for _, object := range objectNames {
		for _, name := range relationNames {
			checkSubjects(t, policy, object, name, "user", userNames)
			checkSubjects(t, policy, object, name, "a#p", subjectsOf("a#p"))
		}
	}
}

func checkSubjects(t *rapid.T, policy *relations.Policy, object, relation, subjectType string, subjects []string) {
	listed, err := policy.Subjects(object, relation, subjectType)
	if err != nil {
		t.Fatal(err)
	}
	members := slices.Collect(listed.Members(""))
	for i, member := range members {
		if rest := slices.Collect(listed.Members(member.Subject)); !slices.Equal(rest, members[i+1:]) || !slices.Contains(subjects, member.Subject) || member.Excluded && !listed.Everyone {
			t.Fatalf("%s#%s: got %v, and %v after %s", object, relation, members, rest, member.Subject)
		}
	}
	for _, subject := range subjects {
		included := slices.Contains(members, relations.Member{Subject: subject}) ||
			listed.Everyone && !slices.Contains(members, relations.Member{Subject: subject, Excluded: true})
		if included != allows(t, policy, object+"#"+relation+"@"+subject) {
			t.Fatalf("%s#%s: everyone is %t with %v, against the check of %s", object, relation, listed.Everyone, members, subject)
		}
	}
}

func TestIncrementalEqualsBuiltAtOnce(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		objects, stored := apply(t, catalog.Empty, drafts(w.model)), map[string]bool{}
		for range 4 {
			flipped := rapid.SliceOfDistinct(rapid.SampledFrom(w.tuples), rapid.ID).Draw(t, "flipped")
			deletes, puts := where(flipped, func(tuple string) bool { return stored[tuple] }), where(flipped, func(tuple string) bool { return !stored[tuple] })
			before := objects
			objects = apply(t, before, drafts("", puts...), tupleIDs(deletes...)...)
			for _, tuple := range flipped {
				stored[tuple] = !stored[tuple]
			}
			if changes := catalog.Diff(before, objects); len(changes) != len(flipped) {
				t.Fatalf("got the changes %v, want those of %v", changes, flipped)
			}
		}
		want := where(slices.Sorted(maps.Keys(stored)), func(tuple string) bool { return stored[tuple] })
		got := slices.Sorted(maps.Keys(maps.Collect(objects.All(relations.TupleKind.Name))))
		if !slices.Equal(got, want) || objects.Len(relations.TupleKind.Name) != len(want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		grown, whole := relations.From(objects), build(t, w.model, want...)
		for _, object := range slices.Concat(objectNames, userNames) {
			if grown.Mentions(object) != strings.Contains(strings.Join(want, " "), object) {
				t.Fatalf("%s: mentioned is %t in %v", object, grown.Mentions(object), want)
			}
		}
		for _, subject := range subjectNames {
			all, _ := checker(t, whole, subject).Objects("a", "q", "")
			wantList(t, subject, slices.Collect(all), func(after string) (iter.Seq[string], error) {
				return checker(t, grown, subject).Objects("a", "q", after)
			})
		}
	})
}

package catalog_test

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// thing is a kind whose objects are a key and then words: +x provides x, >x
// requires it, ?x requires it and is an error, ! is an error, and ~ a warning.
var thing = &catalog.Kind{Name: "thing", Check: func(message proto.Message) catalog.CheckResult {
	words := strings.Split(textOf(message), " ")
	checked := catalog.CheckResult{Key: words[0]}
	for i, word := range words[1:] {
		field := fmt.Sprintf("words[%d]", i)
		switch word[0] {
		case '+':
			checked.Provide(field, "sign", word[1:])
		case '>':
			checked.Require(field, "sign", word[1:])
		case '?':
			checked.Require(field, "sign", word[1:])
			checked.Failf(field, "bad")
		case '!':
			checked.Failf(field, "bad")
		case '~':
			checked.Warnf(field, "odd")
		}
	}
	return checked
}}

func textOf(message proto.Message) string {
	text, _ := message.(*wrapperspb.StringValue)
	return text.GetValue()
}

func things(texts ...string) []catalog.Draft {
	drafts := make([]catalog.Draft, len(texts))
	for i, text := range texts {
		drafts[i] = catalog.Draft{Kind: thing, Message: wrapperspb.String(text)}
	}
	return drafts
}

func ids(keys ...string) []catalog.ID {
	ids := make([]catalog.ID, len(keys))
	for i, key := range keys {
		ids[i] = catalog.ID{Kind: thing.Name, Key: key}
	}
	return ids
}

func build(t interface{ Fatal(args ...any) }, texts ...string) catalog.Catalog {
	result, err := catalog.Empty.Apply(things(texts...), nil)
	if err != nil {
		t.Fatal(err)
	}
	return result.Catalog
}

func TestApplyRefuses(t *testing.T) {
	t.Parallel()
	stored := build(t, "a +x", "b >x", "c +y", "u5 >y", "u4 >y", "u3 >y", "u2 >y", "u1 >y")
	for name, test := range map[string]struct {
		puts, deletes, want []string
		causes              []error
	}{
		"key twice":          {[]string{"d +p", "d +q", "e >q"}, nil, []string{`thing "d": it is defined twice, also as number 1 of its kind`}, []error{catalog.ErrDuplicate}},
		"symbol taken":       {[]string{"d +x"}, nil, []string{`thing "d": words[0]: the sign "x" already belongs to thing "a"`}, []error{catalog.ErrDuplicate}},
		"symbol twice":       {[]string{"d +p +p"}, nil, []string{`thing "d": words[1]: the sign "p" is given twice`}, []error{catalog.ErrDuplicate}},
		"dangling":           {[]string{"d >p"}, nil, []string{`thing "d": words[0]: the sign "p" is not defined`}, []error{catalog.ErrDangling}},
		"dropped in use":     {[]string{"a"}, nil, []string{`thing "a": cannot remove the sign "x", as it is still used by thing "b"`}, []error{catalog.ErrInUse}},
		"deleted in use":     {nil, []string{"c"}, []string{`thing "c": cannot remove the sign "y", as it is still used by 5 objects: thing "u1", thing "u2", thing "u3" and 2 more`}, []error{catalog.ErrInUse}},
		"put and deleted":    {[]string{"a +x"}, []string{"a"}, []string{`thing "a": it is both written and deleted; do one or the other`}, []error{catalog.ErrInvalid}},
		"faulty provider":    {[]string{"d ! +p", "e >p"}, nil, []string{`thing "d": words[0]: bad`}, []error{catalog.ErrInvalid}},
		"faulty replacement": {[]string{"a !"}, nil, []string{`thing "a": words[0]: bad`}, []error{catalog.ErrInvalid}},
		"nameless":           {[]string{" !", " !"}, nil, []string{"thing number 1: words[0]: bad", "thing number 2: words[0]: bad"}, []error{catalog.ErrInvalid}},
		"all at once":        {[]string{"d ?p >q"}, nil, []string{`thing "d": words[0]: bad`, `thing "d": words[1]: the sign "q" is not defined`}, []error{catalog.ErrInvalid, catalog.ErrDangling}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := stored.Apply(things(test.puts...), ids(test.deletes...))
			if _, ok := errors.AsType[*source.Error](err); !ok {
				t.Fatalf("got %v", err)
			}
			if diff := cmp.Diff(test.want, strings.Split(err.Error(), "\n")); diff != "" {
				t.Error(diff)
			}
			for _, cause := range []error{catalog.ErrInvalid, catalog.ErrDuplicate, catalog.ErrDangling, catalog.ErrInUse} {
				if got := errors.Is(err, cause); got != slices.Contains(test.causes, cause) {
					t.Errorf("errors.Is(err, %q) = %t", cause, got)
				}
			}
		})
	}
}

func TestApplyListsChangesAndWarnings(t *testing.T) {
	t.Parallel()
	result, err := build(t, "a +x", "b >x ~", "c").Apply(things("d +x", "b >x ~", "a"), ids("c", "c", "absent"))
	if err != nil {
		t.Fatal(err)
	}
	got := make([][2]string, len(result.Changes))
	for i, change := range result.Changes {
		got[i] = [2]string{textOf(change.Before), textOf(change.After)}
	}
	if diff := cmp.Diff([][2]string{{"c", ""}, {"", "d +x"}, {"a +x", "a"}}, got); diff != "" {
		t.Error(diff)
	}
	if diff := cmp.Diff(source.Problems{{Message: `thing "b": words[1]: odd`}}, result.Warnings.Problems()); diff != "" {
		t.Error(diff)
	}
}

var signs = []string{"x", "y", "z"}

// observe returns all that a catalog shows.
func observe(c catalog.Catalog) []string {
	facts := []string{strconv.Itoa(c.Len(thing.Name))}
	for key, message := range c.All(thing.Name) {
		got, _ := c.Get(ids(key)[0])
		facts = append(facts, key+" is "+textOf(message)+", "+textOf(got))
	}
	for _, sign := range signs {
		symbol := catalog.Symbol{Noun: "sign", Name: sign}
		if id, ok := c.Provider(symbol); ok {
			facts = append(facts, id.Key+" provides "+sign)
		}
		for id := range c.Dependents(symbol) {
			facts = append(facts, id.Key+" requires "+sign)
		}
	}
	slices.Sort(facts)
	return facts
}

// isConsistent says, without the catalog, whether the things are consistent.
func isConsistent(texts map[string]string) bool {
	all := strings.Join(slices.Collect(maps.Values(texts)), " ")
	return !strings.Contains(all, "!") && !slices.ContainsFunc(signs, func(sign string) bool {
		providers := strings.Count(all, "+"+sign)
		return providers > 1 || providers == 0 && strings.Contains(all, ">"+sign)
	})
}

func TestApplyInStepsEqualsApplyAtOnce(t *testing.T) {
	t.Parallel()
	keys := rapid.SliceOfNDistinct(rapid.StringMatching("[a-e]"), 1, 3, rapid.ID)
	words := rapid.OneOf(rapid.Just("delete"), rapid.StringMatching(`( \+[xyz])?( >[xyz]){0,2}`), rapid.StringMatching(`( [+>][xyz]| !)?`))
	rapid.Check(t, func(t *rapid.T) {
		current := catalog.Empty
		texts := map[string]string{}
		for range 40 {
			var puts, deletes []string
			next := maps.Clone(texts)
			for _, key := range keys.Draw(t, "keys") {
				if drawn := words.Draw(t, "words"); drawn == "delete" {
					deletes = append(deletes, key)
					delete(next, key)
				} else {
					next[key] = key + drawn
					puts = append(puts, key+drawn)
				}
			}
			before := observe(current)
			result, err := current.Apply(things(puts...), ids(deletes...))
			if diff := cmp.Diff(before, observe(current)); diff != "" {
				t.Fatalf("Apply changed its receiver: %s", diff)
			}
			if (err == nil) != isConsistent(next) {
				t.Fatalf("%v gave the error %v", next, err)
			}
			if err == nil {
				current, texts = result.Catalog, next
			}
			if diff := cmp.Diff(observe(build(t, slices.Collect(maps.Values(texts))...)), observe(current)); diff != "" {
				t.Fatal(diff)
			}
		}
	})
}

// withDependents returns a provider, and a number of things that require its sign.
func withDependents(count int) []string {
	texts := append(make([]string, 0, count+1), "provider +x")
	for i := range count {
		texts = append(texts, fmt.Sprintf("t%d >x", i))
	}
	return texts
}

func BenchmarkApplyIsIncremental(b *testing.B) {
	write := func(count int) func() {
		stored, i := build(b, withDependents(count)...), 0
		return func() {
			i++
			if _, err := stored.Apply(things("provider +x +y", fmt.Sprintf("t%d >y", i%count)), nil); err != nil {
				b.Fatal(err)
			}
		}
	}
	testkit.AtMost(b, "100k/1k", testkit.Ratio(write(100_000), write(1_000)), 3)
}

func BenchmarkHeapPerObject(b *testing.B) {
	drafts := things(withDependents(100_000)...)
	before := testkit.LiveBytes()
	result, err := catalog.Empty.Apply(drafts, nil)
	if err != nil {
		b.Fatal(err)
	}
	stored := result.Catalog
	testkit.AtMost(b, "B/object", (testkit.LiveBytes()-before)/float64(len(drafts)), 256)
	runtime.KeepAlive(drafts)
	runtime.KeepAlive(stored)
}

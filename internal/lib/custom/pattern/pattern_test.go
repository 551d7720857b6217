package pattern_test

import (
	"strings"
	"testing"

	"github.com/casbin/casbin/v2/util"
	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

func joined(parts ...string) *rapid.Generator[string] {
	return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(parts), 0, 5), func(parts []string) string { return strings.Join(parts, "") })
}

// stockMatch reports whether Casbin's function gave an answer, too: it panics on a bad pattern.
func stockMatch(function func(...any) (any, error), value, text string) (matches, ok bool) {
	defer func() { _ = recover() }()
	result, err := function(value, text)
	return result == true, err == nil
}

// admits reads a key as an index does.
func admits(key pattern.Key, value string) bool {
	want, got := strings.Split(key.Template, "/"), strings.Split(value, "/")
	if len(got) < len(want) || (len(got) > len(want) && !key.Open) {
		return false
	}
	for i, segment := range want {
		isOpenEnd := key.Open && i == len(want)-1
		if (isOpenEnd && !strings.HasPrefix(got[i], segment)) || (!isOpenEnd && segment != got[i] && segment != pattern.AnySegment) {
			return false
		}
	}
	return true
}

// checkValue holds a pattern, its key and its literal to Casbin's answer for a value.
func checkValue(t *rapid.T, function string, compiled *pattern.Pattern, value string, want bool) {
	if got, err := compiled.Match(value); got != want || err != nil {
		t.Fatalf("on %q: got %t, %v", value, got, err)
	}
	if want && !admits(compiled.Key, pattern.Tested(function, value)) {
		t.Fatalf("%q matches, but the key %+v would not find it", value, compiled.Key)
	}
	literal, isPrefix, isLiteral := compiled.Literal()
	if isLiteral && !compiled.Key.OneLine && want != (value == literal || (isPrefix && strings.HasPrefix(value, literal))) {
		t.Fatalf("on %q it is %t, but it passes for the literal %q", value, want, literal)
	}
}

func TestPatternsAgreeWithCasbin(t *testing.T) {
	t.Parallel()
	texts := joined("/", "/", "/a", "/a", "a", "b", "/*", "*", "**", "/:x", ":", "/{x}", "{y}", "{y}?", "{a,b}", ".", "?", "^", "$", "|", "[^/]+", "(?i)", `\`, "é")
	values := joined("/", "/a", "/a", "/b", "a", "b", "A", ".", "?", "\n", "é", "\xff")
	for name, function := range map[string]func(...any) (any, error){
		pattern.KeyMatch: util.KeyMatchFunc, pattern.KeyMatch2: util.KeyMatch2Func, pattern.KeyMatch3: util.KeyMatch3Func,
		pattern.KeyMatch4: util.KeyMatch4Func, pattern.KeyMatch5: util.KeyMatch5Func,
		pattern.RegexMatch: util.RegexMatchFunc, pattern.GlobMatch: util.GlobMatchFunc,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			answers := map[bool]int{}
			rapid.Check(t, func(t *rapid.T) {
				for range 100 {
					text, value := texts.Draw(t, "pattern"), values.Draw(t, "value")
					compiled, err := pattern.Compile(name, text)
					if want, ok := stockMatch(function, value, text); ok && err == nil {
						checkValue(t, name, compiled, value, want)
						answers[want]++
					}
				}
			})
			if answers[true] < 100 {
				t.Errorf("only %d values matched", answers[true])
			}
		})
	}
}

func TestArgoGlobs(t *testing.T) {
	t.Parallel()
	for glob, values := range map[string]map[string]bool{
		"shop/*":      {"shop/cart": true, "shop/a/b": true, "shop/\n": true, "shop": false},
		"*/cart":      {"a/b/cart": true, "a/carts": false},
		"a.?":         {"a./": true, "abc": false},
		"{dev,qa}-*":  {"qa-1": true, "prod-1": false},
		`[!a-c]\*`:    {"d*": true, "b*": false, "dd": false},
		"^(dev|qa)-$": {"dev-": false, "^(dev|qa)-$": true},
	} {
		compiled, err := pattern.Compile(pattern.GlobOrRegexMatch, glob)
		if err != nil {
			t.Fatalf("%s: %v", glob, err)
		}
		for value, want := range values {
			if got, err := compiled.Match(value); got != want || err != nil {
				t.Errorf("%s on %q: got %t, %v", glob, value, got, err)
			}
		}
	}
	for _, glob := range []string{"[a", "{a", `a\`} {
		if _, err := pattern.Compile(pattern.GlobOrRegexMatch, glob); err == nil {
			t.Errorf("%s compiles", glob)
		}
	}
}

package iam_test

import (
	"math/big"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/model/iam"
)

// universe has a name that no pattern uses, and paths one longer than any pattern's.
var universe = func() []string {
	var all []string
	paths := []string{""}
	for range 4 {
		var longer []string
		for _, path := range paths {
			longer = append(longer, path+"/a", path+"/b", path+"/z")
		}
		paths = longer
		for _, path := range paths {
			for _, account := range []string{"1", "2", "3", "z"} {
				all = append(all, "frn:"+account+":s:"+path[1:], "frn:"+account+":t:"+path[1:], "frn:"+account+":z:"+path[1:])
			}
		}
	}
	return all
}()

// enumerated has, for each pattern, a bit for each resource of the universe that it names.
var enumerated = func() map[string]*big.Int {
	sets := map[string]*big.Int{}
	for _, pattern := range patterns {
		expression := strings.NewReplacer("/**", "(/[^/]+)*", "**", ".+", "*", "[^:/]+").Replace(pattern)
		matcher := regexp.MustCompile("^" + expression + "$")
		sets[pattern] = new(big.Int)
		for i, resource := range universe {
			if matcher.MatchString(resource) {
				sets[pattern].SetBit(sets[pattern], i, 1)
			}
		}
	}
	return sets
}()

var patterns = func() []string {
	var all []string
	for _, account := range []string{"1", "2", "3", "*"} {
		for _, service := range []string{"s", "t", "*"} {
			for path := range strings.FieldsSeq("a b * ** a/a a/b a/* */b */* a/** */** a/b/a a/*/a */*/* a/b/** */b/** a/*/** a/b/a/**") {
				all = append(all, "frn:"+account+":"+service+":"+path)
			}
		}
	}
	return all
}()

// compare relates two patterns by the resources that they name.
func compare(a, b string) (covers, overlaps bool) {
	both := new(big.Int).And(enumerated[a], enumerated[b])
	return both.Cmp(enumerated[b]) == 0, both.Sign() != 0
}

func mustParse(t fataler, text string) iam.FRN {
	t.Helper()
	frn, err := iam.ParseFRN(text)
	if err != nil {
		t.Fatal(text, ": ", err)
	}
	return frn
}

func TestCoverAndOverlapAgreeWithEnumeration(t *testing.T) {
	t.Parallel()
	parsed := map[string]iam.FRN{}
	for _, pattern := range patterns {
		parsed[pattern] = mustParse(t, pattern)
	}
	for a, frnA := range parsed {
		for b, frnB := range parsed {
			covers, overlaps := compare(a, b)
			if frnA.Covers(frnB) != covers || frnA.Overlaps(frnB) != overlaps {
				t.Fatalf("%s and %s: want covers %t, overlaps %t", a, b, covers, overlaps)
			}
		}
	}
}

func TestStarWithinAComponentIsLiteral(t *testing.T) {
	t.Parallel()
	starred := mustParse(t, "frn:1:s:dev*")
	if starred.Overlaps(mustParse(t, "frn:1:s:device")) || !starred.Covers(starred) {
		t.Error("dev* must match just itself")
	}
}

var malformed = map[string]string{
	"":                                     "four parts",
	"*":                                    "four parts",
	"frn:1:s":                              "four parts",
	"frn::s:a":                             "four parts",
	"FRN:1:s:a":                            "four parts",
	"frn:1:s:a:b":                          `cannot hold ':'`,
	"frn:1/2:s:a":                          `cannot hold '/'`,
	"frn:1:s:a b":                          `cannot hold ' '`,
	"frn:1:s:é":                            `cannot hold 'é'`,
	"frn:1:s:a//b":                         "empty component",
	"frn:1:s:a/":                           "empty component",
	"frn:1:s:/**":                          "empty component",
	"frn:**:s:a":                           "whole last component",
	"frn:1:s:**/a":                         "whole last component",
	"frn:1:s:a**":                          "whole last component",
	"frn:1:s:**/**":                        "whole last component",
	"frn:1:s:" + strings.Repeat("a", 2041): "limit of 2048 bytes",
}

func TestMalformedFRN(t *testing.T) {
	t.Parallel()
	for text, want := range malformed {
		if _, err := iam.ParseFRN(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzParseFRN(f *testing.F) {
	for text := range malformed {
		f.Add(text)
	}
	f.Add("frn:*:s:a/*/dev*/**")
	grammar := regexp.MustCompile(`^frn:[\w.*-]+:[\w.*-]+:[\w.*-]+(/[\w.*-]+)*$`)
	f.Add("frn:1:s:a/../b")
	dots := regexp.MustCompile(`[:/]\.\.?([:/]|$)`)
	f.Fuzz(func(t *testing.T, text string) {
		rest := strings.TrimSuffix(text, "/**")
		if strings.HasSuffix(text, ":**") {
			rest = text[:len(text)-1]
		}
		frn, err := iam.ParseFRN(text)
		if want := len(text) <= 2048 && grammar.MatchString(text) && !dots.MatchString(text) && !strings.Contains(rest, "**"); want != (err == nil) {
			t.Fatalf("got %v, want it accepted: %t", err, want)
		}
		if err == nil && (!frn.Covers(frn) || !frn.Overlaps(frn) || !mustParse(t, "frn:*:*:**").Covers(frn)) {
			t.Fatal("it is outside itself, or outside everything")
		}
	})
}

func globByRegexp(glob, text string) bool {
	return regexp.MustCompile(`(?s)^` + strings.ReplaceAll(regexp.QuoteMeta(glob), `\*`, ".*") + `$`).MatchString(text)
}

func TestGlobAgreesWithRegexp(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		glob := rapid.StringMatching(`[ab*?]{0,6}`).Draw(t, "glob")
		for _, text := range rapid.SliceOfN(rapid.StringMatching(`[ab]{0,6}`), 20, 20).Draw(t, "texts") {
			if got := iam.MatchGlob(glob, text); got != globByRegexp(glob, text) {
				t.Fatalf("%q on %q: got %t", glob, text, got)
			}
		}
	})
}

func FuzzGlob(f *testing.F) {
	f.Add("a*a", "a")
	f.Add("*ab*b", "aab\nb")
	f.Add(strings.Repeat("*a", 100)+"b", strings.Repeat("a", 1000))
	f.Fuzz(func(t *testing.T, glob, text string) {
		if utf8.ValidString(glob) && utf8.ValidString(text) && iam.MatchGlob(glob, text) != globByRegexp(glob, text) {
			t.Fatal("it disagrees with the regular expression")
		}
	})
}

package pattern_test

import (
	"slices"
	"testing"

	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

func TestExamplesMatchTheirPattern(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		function, text string
		want           []string
	}{
		{pattern.KeyMatch, "/a/*", []string{"/a/word"}},
		{pattern.KeyMatch3, "/a/{id}/b.json", []string{"/a/word/b.json"}},
		{pattern.RegexMatch, "(GET)|(POST)", []string{"GET", "POST"}},
		{pattern.RegexMatch, `^v[12]/\d{3}s?$`, []string{"v1/111s", "v1/111", "v2/111s", "v2/111"}},
		{pattern.RegexMatch, "", []string{"word"}},
		{pattern.GlobMatch, "{ab,cd}/**", []string{"ab/word", "cd/word"}},
		{pattern.GlobOrRegexMatch, "*/*", []string{"word/word"}},
		{pattern.IPMatch, "10.1.0.0/16", []string{"10.1.0.0"}},
	} {
		compiled, err := pattern.Compile(test.function, test.text)
		if err != nil {
			t.Fatal(err)
		}
		got := compiled.Examples("word")
		if !slices.Equal(got, test.want) || slices.ContainsFunc(got, func(value string) bool { matches, _ := compiled.Match(value); return !matches }) {
			t.Errorf("%s of %q has the examples %q, want %q", test.function, test.text, got, test.want)
		}
	}
}

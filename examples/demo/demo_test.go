package main

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheREADMEShowsWhatTheDemoPrints(t *testing.T) {
	t.Chdir("../..")
	t.Setenv("POSTERN_MODE", "a setting of the user's, which must not reach the demo's server")
	var printed strings.Builder
	if err := run(t.Context(), &printed, false); err != nil {
		t.Fatalf("%v, after\n%s", err, &printed)
	}
	readme, err := os.ReadFile("README.md")
	if err != nil {
		t.Fatal(err)
	}
	_, shown, _ := strings.Cut(string(readme), "$ make demo\n")
	shown, _, _ = strings.Cut(shown, "```")
	// A line of three dots stands for one line or more.
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(shown), `\.\.\.`+"\n", `(.*\n)+`) + "$"
	if !regexp.MustCompile(pattern).MatchString(printed.String()) {
		t.Errorf("README.md shows\n%s\nbut the demo prints\n%s", shown, &printed)
	}
}

package source_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/lib/source"
)

func TestPlaceholder(t *testing.T) {
	t.Parallel()
	for _, want := range []string{"${A}", "${aws:username}", "{{ .Values.a }}", "{% a %}", "<%= a %>", "$(TEAM)", "%TEAM%", "<YOUR_TEAM>", "$TEAM", "$A_B"} {
		if got := source.Placeholder("role:" + want); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if got := source.ReplacePlaceholders("role:"+want, "*"); got != "role:*" {
			t.Errorf("%s is replaced to give %q", want, got)
		}
	}
	for _, text := range []string{"/todos/{id}", "<b>", "$SYS/load", "$metadata", `CORP\PC$`, "US$DOLLAR", "caf%C3%A9%20", "50%", "${jndi"} {
		if got := source.Placeholder(text); got != "" {
			t.Errorf("%s has %q", text, got)
		}
	}
}

func TestNotLiteral(t *testing.T) {
	t.Parallel()
	for want, names := range map[string][]string{
		source.Unfilled:          {"team-${X}", "team-<env>", "team-{env}", "team-$env", "team-%(env)s", "team-<a>-${B}"},
		source.RegularExpression: {"team-.+", "team-[0-9]", `team-\d+`, "team-(a|b)"},
		source.Glob:              {"team-?", "team-?-eu", "team-[123]", "team-[a-c]", "team-[!a]"},
	} {
		for _, name := range names {
			if cause, prefix := source.NotLiteral(name); cause != want || prefix != "team-" {
				t.Errorf("%s %s, after %q", name, cause, prefix)
			}
		}
	}
	for _, name := range []string{
		"dependabot[bot]", "items[0]", "[team-a] ops", "Sales [EU]", "why?", "https://example.com/a.b?c=d", "Outer$Inner", "HOST$",
		"$SYS/load", "$aws/things/a", "/odata/$batch", "a.b+c@example.com", "Kim <kim@example.com>", "::1", "__pycache__",
	} {
		if cause, prefix := source.NotLiteral(name); cause != "" || prefix != name {
			t.Errorf("%s %s", name, cause)
		}
	}
}

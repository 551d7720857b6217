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

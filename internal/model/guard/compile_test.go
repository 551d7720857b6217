package guard_test

import (
	"testing"

	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/guard"
)

func TestOnlyTheSameFilesShareAPolicy(t *testing.T) {
	t.Parallel()
	compile := func(name, text, mode string) *ruleset.Rules {
		return guard.Compile(ruleset.Encode([]source.File{{Name: name, Data: []byte(text)}}, mode), nil)
	}
	const rule = "p, user:ann, notes.note, read, *, allow"
	first := compile("a.csv", rule, "")
	if again := compile("a.csv", rule, ""); first.Err != nil || again.Policy != first.Policy {
		t.Errorf("the same files were compiled again: %v", first.Err)
	}
	for i, other := range []*ruleset.Rules{compile("b.csv", rule, ""), compile("a.csv", "\n"+rule, ""), compile("a.csv", rule, "mixed")} {
		if other.Err != nil || other.Policy == first.Policy {
			t.Errorf("other files, number %d, have the same policy: %v", i, other.Err)
		}
	}
}

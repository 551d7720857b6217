package casbin_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/casbin/casbin/v2/model"
	"github.com/casbin/casbin/v2/persist"
	fileadapter "github.com/casbin/casbin/v2/persist/file-adapter"
	stringadapter "github.com/casbin/casbin/v2/persist/string-adapter"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// loader is an adapter that panics if it is asked for anything but a load.
type loader struct {
	persist.Adapter

	load func(model.Model) error
}

func (l loader) LoadPolicy(m model.Model) error { return l.load(m) }

// adapters returns an adapter of each kind, all with the same rows.
func adapters(t *testing.T, text string) map[string]persist.Adapter {
	t.Helper()
	path := filepath.Join(t.TempDir(), "p.csv")
	testkit.WriteFile(t, path, text)
	return map[string]persist.Adapter{
		"file":   fileadapter.NewAdapter(path),
		"string": stringadapter.NewAdapter(text),
		"hiding": loader{load: stringadapter.NewAdapter(text).LoadPolicy},
		"appending": loader{load: func(m model.Model) error {
			for line := range strings.SplitSeq(text, "\n") {
				fields := strings.Split(line, ", ")
				for i := range fields {
					fields[i] = strings.Trim(fields[i], `"`)
				}
				assertion := m[line[:1]][fields[0]]
				assertion.Policy = append(assertion.Policy, fields[1:])
			}
			return nil
		}},
	}
}

func TestAdaptersGiveWhatFilesGive(t *testing.T) {
	t.Parallel()
	tests := map[string]struct {
		text    string
		options []casbin.Option
	}{
		"resource rules": {text: "p, role:a, doc, read, team = hr, ALLOW\np, b, doc, *, *, Deny\n" + `g, "role:CN=Ops,OU=Groups", role:a`},
		"path rules":     {text: "p, alice, /a.B/*, read, allow\np, role:b, *, write, deny\n" + `g, ops, "role:CN=Ops,OU=Groups"`},
		"only links":     {text: "g, user:alice, role:a"},
		"custom model":   {text: "p, role:a, /a, read\ng, user:alice, role:a", options: []casbin.Option{casbin.WithModel(pathModel)}},
	}
	for name, test := range tests {
		want := parse(t, test.text, test.options...)
		for kind, adapter := range adapters(t, test.text) {
			got, err := casbin.FromAdapter(adapter, test.options...)
			if err != nil || got.Digest() != want.Digest() || len(got.Warnings()) != len(want.Warnings()) {
				t.Errorf("%s, %s: got %q, the warnings %q and the error %v, want %q", name, kind, lines(got), got.Warnings(), err, lines(want))
			}
		}
	}
}

func TestAdaptersLoseNoBadRow(t *testing.T) {
	t.Parallel()
	for _, row := range []string{
		"p, role:a, doc, read, deny", "p, role:a, doc, deny", "p, role:a", "p, role:a, doc, read, a=1, b=2, deny",
		"p, role:a, doc, read, *, dney", "p, role:a, *.key, read, *, deny", "p, role:\xff\x00, doc, read, *, deny",
		"p2, role:a, doc, read, *, deny", "p2, role:a, doc, deny", "g2, user:alice, role:a", "g", "p", "g, user:alice", "g, user:alice, role:a, tenant",
	} {
		const good = "p, role:a, doc, read, *, allow"
		for _, text := range []string{good + "\n" + row, row + "\n" + good} {
			for kind, adapter := range adapters(t, text) {
				if policy, err := casbin.FromAdapter(adapter); policy != nil || err == nil {
					t.Errorf("%s: %q loaded as %q", kind, text, lines(policy))
				}
			}
		}
	}
}

func TestAdapterPositions(t *testing.T) {
	t.Parallel()
	policy, err := casbin.FromAdapter(adapters(t, "g, user:a, role:r\n"+docRules("a=1, allow", "*, deny"))["file"])
	if got := policy.Enforce(reader, readDoc).Source(); err != nil || got != "adapter/p:2" {
		t.Errorf("got the source %q and the error %v", got, err)
	}
	_, err = casbin.FromAdapter(adapters(t, docRules("*, allow", "*, dney", `"a=1,2", deny`)+`
g, "role:a,role:b", role:c
g, role:a, "role:b,role:c"
g, "CN=a,OU=b", c`)["file"])
	refused, ok := errors.AsType[*casbin.LoadError](err)
	if !ok {
		t.Fatalf("got the error %v", err)
	}
	wantProblems(t, refused.Problems, "adapter/g:1: drop it", "adapter/g:2: drop it",
		`adapter/p:2: (in the row "p, role:r, doc, read, *, dney")`, "adapter/p:3: %2C")
}

func TestFailingAdapters(t *testing.T) {
	t.Parallel()
	down, loads := errors.New("the database is down"), 0
	for want, adapter := range map[string]persist.Adapter{
		"is nil":          nil,
		"panicked":        (*fileadapter.Adapter)(nil),
		"an empty row":    adapters(t, ",,,,,")["file"],
		"[role:a doc]":    adapters(t, docRules("*, allow")+"\np, role:a, doc")["file"],
		"not valid UTF-8": adapters(t, "g, user:\xff, role:a")["file"],
		"is down": loader{load: func(m model.Model) error {
			loads++
			if loads > 1 {
				return down
			}
			return persist.LoadPolicyLine(docRules("*, allow"), m)
		}},
	} {
		if policy, err := casbin.FromAdapter(adapter); policy != nil || !strings.Contains(fmt.Sprint(err), want) || errors.Is(err, down) != (want == "is down") {
			t.Errorf("got %q and the error %v, want %q", lines(policy), err, want)
		}
	}
}

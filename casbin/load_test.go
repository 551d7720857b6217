package casbin_test

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
)

func TestLoad(t *testing.T) {
	t.Parallel()
	policy, err := casbin.Load(fstest.MapFS{
		"a.csv":         {Data: []byte("\np, role:a, doc.*, read, x=1, allow")},
		"teams/HR.CSV":  {Data: []byte("g, user:u, role:a")},
		".hidden.csv":   {Data: []byte("nonsense")},
		"entities.yaml": {Data: []byte("nonsense")},
	})
	if err != nil {
		t.Fatal(err)
	}
	rules := []casbin.Rule{{Subject: "role:a", Resource: "doc.*", Action: "read", Dimensions: "x=1", Allow: true, File: "a.csv", Line: 2}}
	if diff := cmp.Diff(rules, slices.Collect(policy.Rules())); diff != "" {
		t.Error(diff)
	}
	links := []casbin.Link{{Member: "user:u", Role: "role:a", File: "teams/HR.CSV", Line: 1}}
	if diff := cmp.Diff(links, slices.Collect(policy.Links())); diff != "" {
		t.Error(diff)
	}

	if _, err := casbin.Load(fstest.MapFS{"entities.yaml": {}}); err == nil || !strings.Contains(err.Error(), "no .csv file") {
		t.Errorf("a folder without rules gave the error %v", err)
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	const rule = "p, role:a, *, *, *, allow" // 25 bytes.
	files := []casbin.File{file("p.csv", rule)}
	parse(t, rule, casbin.WithMaxLineBytes(25), casbin.WithMaxFileBytes(25))
	parse(t, rule, casbin.WithMaxLineBytes(0), casbin.WithMaxFileBytes(0))
	wantProblems(t, refusal(t, files, casbin.WithMaxLineBytes(24)), "p.csv:1:1: limit of 24 bytes per line")
	wantProblems(t, refusal(t, files, casbin.WithMaxFileBytes(24)), "p.csv: limit of 24 bytes per policy file")
	wantProblems(t, refusal(t, []casbin.File{file("p.csv", strings.Repeat("#", 1<<20+1))}), "p.csv:1:1: limit of 1048576 bytes")

	_, err := casbin.Load(fstest.MapFS{"p.csv": {Data: []byte(rule)}}, casbin.WithMaxFileBytes(24))
	if err == nil || !strings.Contains(err.Error(), "limit of 24 bytes") {
		t.Errorf("Load gave the error %v", err)
	}
}

func TestModes(t *testing.T) {
	t.Parallel()
	var (
		paths     = file("paths.csv", "p, role:a, a.Service/*, read, allow\n")
		resources = file("resources.csv", "p, role:a, doc, read, *, allow\n")
		links     = file("links.csv", "g, user:u, role:a\n")
		lostField = file("lost.csv", "p, role:a, doc, *, *, allow\np, role:a, doc.*, delete, deny\n")
		gained    = file("gained.csv", "p, role:a, /a, *, allow\np, role:a, /b, *, *, deny\np, role:a, /c, *, allow\n")
	)
	cases := []struct {
		name            string
		files           []casbin.File
		requested, want casbin.Mode
		wantError       string
	}{
		{name: "paths", files: []casbin.File{paths, links}, want: casbin.ModePath},
		{name: "resources", files: []casbin.File{resources, links}, want: casbin.ModeResource},
		{name: "no rules", files: []casbin.File{links}, want: casbin.ModeResource},
		{name: "no rules, v1 asked", files: []casbin.File{links}, requested: casbin.ModePath, want: casbin.ModePath},
		{name: "both, mixed asked", files: []casbin.File{paths, resources}, requested: casbin.ModeMixed, want: casbin.ModeMixed},
		{name: "one kind, mixed asked", files: []casbin.File{paths}, requested: casbin.ModeMixed, want: casbin.ModeMixed},
		{name: "both", files: []casbin.File{resources, paths}, wantError: "paths.csv:1:1: use mode mixed"},
		{name: "v1 asked", files: []casbin.File{paths, resources}, requested: casbin.ModePath, wantError: "resources.csv:1:1: v1 takes only path rules"},
		{name: "v2 asked", files: []casbin.File{paths}, requested: casbin.ModeResource, wantError: "paths.csv:1:1: v2 takes only resource rules"},
		{name: "lost field", files: []casbin.File{lostField}, wantError: "lost.csv:2:1: a field is missing"},
		{name: "lost field, mixed asked", files: []casbin.File{lostField}, requested: casbin.ModeMixed, wantError: "lost.csv:2:1: a field is missing"},
		{name: "gained field", files: []casbin.File{gained}, wantError: "gained.csv:2:1: extra field"},
		{name: "unknown mode", files: []casbin.File{paths}, requested: "v3", wantError: `: unknown mode "v3"`},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if c.wantError != "" {
				wantProblems(t, refusal(t, c.files, casbin.WithMode(c.requested)), c.wantError)
				return
			}
			policy, err := casbin.Parse(c.files, casbin.WithMode(c.requested))
			if err != nil || policy.Mode() != c.want {
				t.Errorf("got mode %q and the error %v, want %q", policy.Mode(), err, c.want)
			}
		})
	}
}

func TestParseMode(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]casbin.Mode{"": "", "v1": casbin.ModePath, "V2": casbin.ModeResource, "Mixed": casbin.ModeMixed} {
		if got, err := casbin.ParseMode(text); got != want || err != nil {
			t.Errorf("ParseMode(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestDigestFollowsMeaning(t *testing.T) {
	t.Parallel()
	const rule = "p, role:a, doc, read, *, allow\n"
	seen := map[string]bool{}
	for i, policy := range []*casbin.Policy{
		parse(t, rule),
		parse(t, rule, casbin.WithMode(casbin.ModeMixed)),
		parse(t, rule+"g, user:u, role:a"),
		parse(t, rule+"g, user:v, role:a"),
		parse(t, strings.Replace(rule, "allow", "deny", 1)),
		parse(t, ""),
	} {
		if digest := policy.Digest(); seen[digest] || len(digest) != 16 {
			t.Errorf("policy %d has the digest %q, want 16 digits of its own", i, digest)
		}
		seen[policy.Digest()] = true
	}
}

func TestNoRulesDenyEverything(t *testing.T) {
	t.Parallel()
	loaded := parse(t, "# nothing yet\n")
	wantProblems(t, loaded.Warnings(), ": denies everything")

	admin := []string{"role:admin", ""}
	for name, policy := range map[string]*casbin.Policy{"loaded": loaded, "zero": {}, "nil": nil} {
		if policy.Mode() != casbin.ModeResource || lines(policy) != nil {
			t.Errorf("the %s policy has mode %q and the lines %q", name, policy.Mode(), lines(policy))
		}
		answers := []decision.Decision{
			policy.Enforce(admin, casbin.Request{ResourceType: "doc", Action: "read"}),
			policy.EnforcePath(admin, "/", "read"),
		}
		for _, filter := range []*casbin.Filter{policy.Filter(admin, "doc", "read"), {}, nil} {
			answers = append(answers, filter.Decide(nil), filter.DecideList(nil))
			if filter.Allows(nil) {
				t.Errorf("the filter %v allows", filter)
			}
		}
		for i, got := range answers {
			if got.Allowed || got.Code != decision.NoMatch {
				t.Errorf("answer %d of the %s policy is %+v", i, name, got)
			}
		}
	}
}

func TestBuiltin(t *testing.T) {
	t.Parallel()
	policy := casbin.Builtin()
	wantProblems(t, policy.Warnings())
	for _, c := range []struct {
		subject, resourceType, action string
		want                          bool
	}{
		{"role:admin", "iam.account", "delete", true},
		{"role:standard", "policy.attribute", "read", true},
		{"role:standard", "authorization.decision", "read", true},
		{"role:standard", "authorization.decision", "explain", false},
		{"role:standard", "policy.attribute", "write", false},
		{"role:standard", "entity.resolution", "read", false},
		{"role:unknown", "policy.attribute", "read", false},
	} {
		got := policy.Enforce([]string{c.subject}, casbin.Request{ResourceType: c.resourceType, Action: c.action})
		if got.Allowed != c.want || (c.want && got.File != "builtin.csv") {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

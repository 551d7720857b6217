package rulesets_test

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// mount returns the path of a set's one file, which lets ann read, and the option that mounts it.
func mount(t *testing.T, name string) (string, func(*service.Config)) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "rules.csv")
	testkit.WriteFile(t, path, "p, user:ann, notes.note, read, *, allow")
	return path, func(config *service.Config) { config.RuleSets = map[string]fs.FS{name: os.DirFS(filepath.Dir(path))} }
}

func TestAMountedSetReloadsAndKeepsItsLastGoodRules(t *testing.T) {
	t.Parallel()
	path, mounted := mount(t, "notes")
	f := start(t, "", mounted, func(config *service.Config) { config.Shadow = config.Policy })
	version := func() string {
		return testkit.Fetch(t, f.As(t, "admin"), http.MethodGet, f.URL+"/api/v1/policy-version", "").Body
	}
	before := version()
	want(t, "at first", f.code("notes", "ann"), "ALLOWED")
	want(t, "the server's shadow, which has the set too", f.Trail.Last().Shadow, nil)

	testkit.WriteFile(t, path, "p, user:bob, notes.note, read, *, allow")
	testkit.Eventually(t, "the reload", func() bool { return f.code("notes", "bob") == "ALLOWED" })
	want(t, "the policy's version is the same", version() == before, false)

	testkit.WriteFile(t, path, "p, user:cy, notes.note, read, *, alow")
	testkit.WriteFile(t, filepath.Join(f.Dir, "rules.csv"), serverRules+"p, user:dee, notes.note, read, *, allow")
	testkit.Eventually(t, "both reloads", func() bool { return f.ReloadErr() != nil && f.code("", "dee") == "ALLOWED" })
	want(t, "after a refused reload", f.code("notes", "bob"), "ALLOWED")
	want(t, "the summary says why", strings.HasPrefix(f.history("notes").GetRuleSet().GetReloadError(), "rules.csv:1:34: "), true)
}

func TestAMountedSetRefusesWritesAndOverridesAStoredOne(t *testing.T) {
	t.Parallel()
	plain := start(t, servertest.NewSQLite(t))
	plain.push("notes", allowing("old"))
	plain.push("notes", allowing("stored"))
	_, mounted := mount(t, "notes")
	f, ctx := start(t, plain.Store, mounted), t.Context()
	want(t, "by the files", f.code("notes", "ann")+" "+f.code("notes", "stored"), "ALLOWED NO_MATCH")
	want(t, "overrides", f.history("notes").GetRuleSet().GetOverridesObject(), true)
	for _, err := range []error{
		errOf(f.sets("admin").PushRuleSet(ctx, &posternv1.PushRuleSetRequest{Name: "notes", Files: allowing("stored")})),
		errOf(f.sets("admin").RollbackRuleSet(ctx, &posternv1.RollbackRuleSetRequest{Name: "notes"})),
		errOf(f.Policy(t, "admin").Apply(ctx, &posternv1.ApplyRequest{Bundle: bundleOf("notes", allowing("new"))})),
	} {
		servertest.WantError(t, err, connect.CodeFailedPrecondition, `reads the rule set "notes" from files`)
	}
	// The stored set can still be backed up, applied as it is, and deleted.
	must(t, errOf(f.Policy(t, "admin").Apply(ctx, &posternv1.ApplyRequest{Bundle: f.export("admin")})))
	must(t, errOf(f.Policy(t, "admin").Apply(ctx, &posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{{Kind: "guard.rule_set", Key: "notes"}}})))
	want(t, "overrides after the deletion", f.history("notes").GetRuleSet().GetOverridesObject(), false)
	want(t, "still by the files", f.code("notes", "ann"), "ALLOWED")
}

func TestASetCanStandInAPolicyFolder(t *testing.T) {
	t.Parallel()
	f := fixture{servertest.Start(t, servertest.Files{"sets.yaml": `
guard:
  rule_sets:
    - name: notes
      live:
        files:
          - name: rules.csv
            text: |
              p, user:ann, notes.note, read, *, allow
`}), t}
	want(t, "code", f.code("notes", "ann"), "ALLOWED")
	_, err := f.sets("admin").PushRuleSet(t.Context(), &posternv1.PushRuleSetRequest{Name: "notes", Files: allowing("bob")})
	servertest.WantError(t, err, connect.CodeFailedPrecondition, "from a folder")
}

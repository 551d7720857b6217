package casbin_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestARenamedModelIsNeverPassedOver(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "rules.csv"), "p, a, /stock/*, read, allow")
	testkit.WriteFile(t, filepath.Join(dir, "model.conf"), `[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act, eft
[policy_effect]
e = some(where (p.eft == allow))
[matchers]
m = r.sub == p.sub && globMatch(r.obj, p.obj) && r.act == p.act`)
	watcher, err := casbin.Watch(os.DirFS(dir), casbin.WithLogger(slog.New(slog.DiscardHandler)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(watcher.Close)
	if err := os.Rename(filepath.Join(dir, "model.conf"), filepath.Join(dir, "glob.conf")); err != nil {
		t.Fatal(err)
	}
	testkit.Eventually(t, "the reload fails", func() bool { return watcher.Err() != nil })
	if got := watcher.Current().Policy.EnforcePath([]string{"user:a"}, "/stock/costs/2026", "read"); got.Allowed {
		t.Errorf("the glob has widened: %+v", got)
	}
	policy, err := casbin.Load(os.DirFS(dir))
	if warnings := policy.Warnings(); err != nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0].String(), "glob.conf: this Casbin model is not used") {
		t.Errorf("got %v, %v", warnings, err)
	}
}

package service_test

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

// modelWith returns a model of rules that can deny.
func modelWith(matcher string) string {
	return `[request_definition]
r = sub, obj, act
[policy_definition]
p = sub, obj, act, eft
[role_definition]
g = _, _
[policy_effect]
e = some(where (p.eft == allow)) && !some(where (p.eft == deny))
[matchers]
m = ` + matcher + "\n"
}

const (
	byRegex  = "g(r.sub, p.sub) && regexMatch(r.obj, p.obj) && r.act == p.act"
	byEquals = "g(r.sub, p.sub) && r.obj == p.obj && r.act == p.act"
	// stockRules load as path rules too, under which the deny misses.
	stockRules = `p, admin, authorization.decision, read, allow
p, kim, /stock/*, read, allow
p, kim, /stock/costs/.*, read, deny
`
	costs = "{'typed': {'type': '/stock/costs/2026'}}"
)

func reasonFor(t *testing.T, server *servertest.Server, who, resource string) string {
	t.Helper()
	got, err := v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(who), "read", resource))
	if err != nil {
		t.Fatal(err)
	}
	return got.GetDecision().GetReason().GetCode()
}

func awaitReloadError(t *testing.T, server *servertest.Server, text string) {
	t.Helper()
	testkit.Eventually(t, "the reload fails with "+text, func() bool {
		err := server.ReloadErr()
		return err != nil && strings.Contains(err.Error(), text)
	})
}

func TestAModelIsReloadedAndNeverLost(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		inFolder bool
		refusal  string
	}{
		"in the folder": {true, "lost its model.conf"},
		"elsewhere":     {false, "stock.conf: cannot read it"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := t.TempDir()
			model, modelFile := filepath.Join(dir, "model.conf"), ""
			if !test.inFolder {
				model = filepath.Join(t.TempDir(), "stock.conf")
				modelFile = model
			}
			testkit.WriteFile(t, model, modelWith(byEquals))
			testkit.WriteFile(t, filepath.Join(dir, "rules.csv"), strings.NewReplacer("/*", "/", "/.*", "/").Replace(stockRules))
			server := servertest.Start(t, nil, func(config *service.Config) { config.Policy, config.ModelFile = os.DirFS(dir), modelFile })
			if got := reasonFor(t, server, user("kim"), costs); got != "NO_MATCH" {
				t.Fatalf("at first, got %s", got)
			}
			testkit.WriteFile(t, model, modelWith(byRegex))
			testkit.Eventually(t, "the new model decides", func() bool { return reasonFor(t, server, user("kim"), costs) == "EXPLICIT_DENY" })
			if err := os.Remove(model); err != nil {
				t.Fatal(err)
			}
			awaitReloadError(t, server, test.refusal)
			if got := reasonFor(t, server, user("kim"), costs); got != "EXPLICIT_DENY" {
				t.Errorf("without the model, got %s", got)
			}
		})
	}
}

func TestAShadowHasItsOwnModelOrTheLiveOne(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	live, other := filepath.Join(dir, "live.conf"), filepath.Join(dir, "other.conf")
	testkit.WriteFile(t, live, modelWith(byRegex))
	testkit.WriteFile(t, other, modelWith(strings.Replace(byRegex, "regexMatch", "keyMatch", 1)))
	for shadowModel, disagrees := range map[string]bool{"": false, other: true} {
		server := servertest.Start(t, servertest.Files{"rules.csv": stockRules}, func(config *service.Config) {
			config.Shadow, config.ModelFile, config.ShadowModelFile = config.Policy, live, shadowModel
		})
		reasonFor(t, server, user("kim"), costs)
		if got := server.Trail.Last().Shadow; (got != nil) != disagrees {
			t.Errorf("with the shadow model %q, got %+v", shadowModel, got)
		}
	}
}

func TestAModelGuardsTheAdministration(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Files{
		"model.conf": modelWith("g(r.sub, p.sub) && globMatch(r.obj, p.obj) && globMatch(r.act, p.act)"),
		"rules.csv":  "p, admin, *, *, allow\np, auditor, entity.*, read, allow",
	}, servertest.WithStore(servertest.NewSQLite(t)))
	server.Apply(t, "entities: [{id: 'user:kim'}]")
	listed, err := server.Policy(t, "auditor").List(t.Context(), &posternv1.ListRequest{Kind: "entity"})
	if err != nil || len(listed.GetBundle().GetEntities()) != 1 {
		t.Errorf("got %v, %v", listed, err)
	}
	_, err = server.Policy(t, "auditor").Apply(t.Context(), &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "entities: [{id: 'user:lee'}]")})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
	_, err = server.Policy(t, "clerk").List(t.Context(), &posternv1.ListRequest{Kind: "entity"})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
}

func TestClaimsDecideAndAreReplayed(t *testing.T) {
	t.Parallel()
	const (
		teamRules = "p, admin, authorization.decision, read, allow\np, sales, leads, read, allow"
		people    = "entities: [{id: 'user:kim', claims: {team: sales}}]"
		leads     = "{'typed': {'type': 'leads'}}"
	)
	model := modelWith("(g(r.sub, p.sub) || r.sub.team == p.sub) && r.obj == p.obj && r.act == p.act")
	candidate := fstest.MapFS{
		"model.conf": {Data: []byte(model)}, "people.yaml": {Data: []byte(people)}, "rules.csv": {Data: []byte(strings.Replace(teamRules, "sales", "hr", 1))},
	}
	for recorded, want := range map[bool]struct{ replayed, flipped int }{true: {6, 3}, false: {1, 1}} {
		var log bytes.Buffer
		writer := audit.NewWriter(&log)
		server := servertest.Start(t, servertest.Files{"model.conf": model, "rules.csv": teamRules, "people.yaml": people},
			func(config *service.Config) { config.Audit, config.AuditInputs = writer, recorded })
		for who, reason := range map[string]string{user("kim"): "ALLOWED", claims("{'team': 'sales'}"): "ALLOWED", claims("{'team': 'hr'}"): "NO_MATCH"} {
			if got := reasonFor(t, server, who, leads); got != reason {
				t.Errorf("%s: got %s, want %s", who, got, reason)
			}
		}
		if err := writer.Close(); err != nil {
			t.Fatal(err)
		}
		if got := replayUnder(t, candidate, log.Bytes()); got.Replayed != want.replayed || got.Flipped != want.flipped || (len(got.Skipped) == 0) != recorded {
			t.Errorf("with inputs recorded %t, got %+v", recorded, got)
		}
	}
}

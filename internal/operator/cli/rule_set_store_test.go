package cli_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestALargeRuleSetSurvivesAnExportByteForByte(t *testing.T) {
	t.Parallel()
	var many strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&many, "p, role:team-%d, notes.note, read, project=project-%d, allow\n", i%1000, i)
	}
	odd := []source.File{
		{Name: "crlf.csv", Data: []byte("\ufeff# trailing  \r\n\t\r\np,user:ann,a.b,read,*,allow")},
		{Name: "empty.csv"},
		{Name: "breaks.csv", Data: []byte("# a\r# b \n\t# e\n")},
		{Name: "utf16.csv", Data: []byte("#\x00 \x00a\x00\n\x00")},
		{Name: "latin.csv", Data: []byte("# caf\xe9\n")},
		{Name: "spaces.csv", Data: []byte("  # ${X} \u00a0\n\n\n")},
	}
	small, large := ruleset.Encode(odd, ""), ruleset.Encode(append(odd, source.File{Name: "z.csv", Data: []byte(many.String())}), "")
	origin := startStore(t)
	for _, set := range []*posternv1.RuleSet{{Name: "notes", Live: small}, {Name: "notes", Live: large, Shadow: small}} {
		text, err := yamlproto.Encode(&posternv1.Bundle{Guard: &posternv1.Guard{RuleSets: []*posternv1.RuleSet{set}}})
		if err != nil {
			t.Fatal(err)
		}
		clitest.Pipe(t, string(text), "apply -"+adminOf(t, origin)).Want(t, 0, "; revision ")
	}
	for format, newStore := range map[string]func(testing.TB) string{"--json=false": servertest.NewSQLite, "--json": pgtest.Database} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			exported := clitest.Run(t, "export "+format+adminOf(t, origin)).Want(t, 0, "")
			clitest.Pipe(t, exported, "apply --prune -"+adminOf(t, origin)).Want(t, 0, "0 created, 0 updated, 0 deleted")
			restored := servertest.Start(t, nil, servertest.WithStore(newStore(t)))
			clitest.Pipe(t, exported, "apply -"+adminOf(t, restored)).Want(t, 0, "2 created")
			if clitest.Run(t, "export "+format+adminOf(t, restored)).Want(t, 0, "") != exported {
				t.Error("the restored store's export differs")
			}
			sets := posternv1connect.NewRuleSetServiceClient(restored.As(t, "admin"), restored.URL)
			for number, want := range map[uint64]*posternv1.RuleFiles{1: small, 2: large} {
				pulled, err := sets.PullRuleSet(t.Context(), &posternv1.PullRuleSetRequest{Name: "notes", Which: &posternv1.PullRuleSetRequest_Version{Version: number}})
				if err != nil || ruleset.Checksum(pulled.GetFiles()) != ruleset.Checksum(want) {
					t.Errorf("version %d has other files: %v", number, err)
				}
			}
		})
	}
}

func TestServeMountsRuleSets(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "good.csv"), "p, user:ann, notes.note, read, *, allow")
	testkit.WriteFile(t, filepath.Join(dir, "bad.csv"), "p, user:ann, notes.note, read, *, alow")
	for flags, text := range map[string]string{
		"notes":                                "is not NAME=PATH",
		"Notes=" + dir:                         "is no name of a rule set",
		"notes=" + dir:                         "the rule set \"notes\" are refused:\nbad.csv:1:35: ",
		"notes=" + dir + "/absent":             "does not exist",
		"a=" + dir + " --rules a=" + dir + "/": "twice",
	} {
		clitest.Run(t, "serve --dev --listen 127.0.0.1:0 --store sqlite:"+filepath.Join(t.TempDir(), "db")+" --rules "+flags).Want(t, 2, text)
	}
	clitest.Serve(t, "--dev --rules notes="+filepath.Join(dir, "good.csv")).Await(t, "(rule set loaded)")
}

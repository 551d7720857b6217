package cli_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const ruleSetRights = `p, role:admin, *, *, *, allow
p, role:notes-team, guard.rule_set, *, name=notes, allow
p, role:notes-team, authorization.*, *, rule_set=notes, allow`

func startRuleSets(tb testing.TB) *servertest.Server {
	tb.Helper()
	return servertest.Start(tb, servertest.Files{"rules.csv": ruleSetRights}, servertest.WithStore(servertest.NewSQLite(tb)))
}

// TestRuleSetScripts runs each script as a team that is confined to the set "notes".
func TestRuleSetScripts(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/rules", Cmds: scriptCommands,
		Setup: func(env *testscript.Env) error {
			server := startRuleSets(t)
			env.Setenv("POSTERN_SERVER", server.URL)
			env.Setenv("POSTERN_TOKEN", server.Issuer.Token(t, "dana", "notes-team"))
			env.Setenv("ADMIN", server.Issuer.Token(t, "root", "admin"))
			return nil
		},
	})
}

// ruleFile returns the path of a new CSV file.
func ruleFile(tb testing.TB, rules string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "rules.csv")
	testkit.WriteFile(tb, path, rules)
	return path
}

func allowing(tb testing.TB, user string) string {
	tb.Helper()
	return ruleFile(tb, "p, user:"+user+", notes.note, read, *, allow\n")
}

func reportAs(tb testing.TB, server *servertest.Server, id string, report *posternv1.FollowerReport) {
	tb.Helper()
	followers := posternv1connect.NewFollowerServiceClient(server.As(tb, "admin"), server.URL)
	if _, err := followers.Report(tb.Context(), &posternv1.ReportRequest{RuleSet: "notes", FollowerId: id, Report: report}); err != nil {
		tb.Fatal(err)
	}
}

func noteMethods() []*posternv1.FollowerMethod {
	return []*posternv1.FollowerMethod{
		{Procedure: "/notes.v1.Notes/GetNote", Declaration: &guardv1.Method{ResourceType: "notes.note", Dimensions: []*guardv1.Dimension{{Name: "namespace"}}}},
		{Procedure: "/notes.v1.Notes/DeleteNote", Declaration: &guardv1.Method{ResourceType: "notes.note"}},
	}
}

func TestAWriteReplacesOnlyWhatItWasComparedWith(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ command, rival, want string }{
		"a first push":         {"push other " + allowing(t, "ann"), "push other " + allowing(t, "rival"), "aborted"},
		"a push":               {"push notes " + allowing(t, "ann"), "push notes " + allowing(t, "rival"), "aborted"},
		"a rollback":           {"rollback notes", "push notes " + allowing(t, "rival"), "aborted"},
		"a promotion":          {"promote notes", "push notes " + allowing(t, "rival"), "aborted"},
		"of a replaced shadow": {"promote notes", "push notes --shadow " + allowing(t, "rival"), "aborted"},
		"of a set made again": {
			"push notes " + allowing(t, "ann"),
			"delete guard.rule_set notes; push notes " + allowing(t, "other") + "; push notes " + allowing(t, "rival"), "aborted",
		},
		"beside another set": {"push notes " + allowing(t, "ann"), "push other " + allowing(t, "rival"), "now has version 3"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := startRuleSets(t)
			flags := adminOf(t, server)
			for _, push := range []string{allowing(t, "first"), allowing(t, "second"), allowing(t, "third") + " --shadow"} {
				clitest.Run(t, "rules push notes "+push+flags).Want(t, 0, "now has")
			}
			// The last read before a write is that of the followers.
			target, _ := url.Parse(server.URL)
			rival := sync.OnceValue(func() (last clitest.Outcome) {
				for command := range strings.SplitSeq(test.rival, "; ") {
					last = clitest.Run(t, strings.Replace(command, "push", "rules push", 1)+flags)
				}
				return last
			})
			proxy := testkit.Serve(t, http.HandlerFunc(func(writer http.ResponseWriter, request *http.Request) {
				if request.URL.Path == posternv1connect.FollowerServiceListFollowersProcedure {
					rival()
				}
				httputil.NewSingleHostReverseProxy(target).ServeHTTP(writer, request)
			}))
			code := map[bool]int{true: 2, false: 0}[test.want == "aborted"]
			clitest.Run(t, "rules "+test.command+strings.Replace(flags, server.URL, proxy.URL, 1)).Want(t, code, test.want)
			rival().Want(t, 0, "now has")
		})
	}
}

func TestPushLintsAgainstReportedMethods(t *testing.T) {
	t.Parallel()
	server := startRuleSets(t)
	flags := adminOf(t, server)
	clitest.Run(t, "rules push notes "+allowing(t, "ann")+flags).Want(t, 0, "no follower has reported its methods")
	reportAs(t, server, "a", &posternv1.FollowerReport{Methods: noteMethods()})
	const early = "p, role:intern, notes.attachment, *, *, deny\n"
	path := ruleFile(t, early)
	clitest.Run(t, "rules push notes --json "+path+flags).Want(t, 1, `"changed": false`)
	clitest.Run(t, "rules push notes --shadow "+path+flags).Want(t, 1, "rules.csv:1: error: this deny never fires")
	clitest.Run(t, "rules push notes --allow-unmatched "+path+flags).Want(t, 0, "RPCs:\n- user:ann loses /notes.v1.Notes/GetNote\nnotes now has version 2")
	path = ruleFile(t, "p, role:a, notes.note, *, namespace=x, allow\ng, role:b, role:a\n"+early)
	pushed := clitest.Run(t, "rules push notes "+path+flags)
	pushed.Want(t, 0, "it is live already")
	pushed.Want(t, 0, "RPCs:\n+ role:a gains some calls of /notes.v1.Notes/GetNote\n+ role:b gains some calls of /notes.v1.Notes/GetNote\nnotes now")
	reportAs(t, server, "b", &posternv1.FollowerReport{Methods: noteMethods(), HasOtherRequests: true})
	clitest.Run(t, "rules push notes "+ruleFile(t, "p, role:a, page, *, *, deny")+flags).Want(t, 0, "1 warning; against 2 reported methods, but a follower also decides")
}

func TestStatusListsEveryFollowerAndKeepsItsTextText(t *testing.T) {
	t.Parallel()
	server := startRuleSets(t)
	flags := adminOf(t, server)
	clitest.Run(t, "rules push notes "+allowing(t, "ann")+flags).Want(t, 0, "")
	const text = "x\x1b[2J\r\n\u202e\u009b  current"
	version := &posternv1.RuleSetVersion{GuardDigest: text, Checksum: text}
	reportAs(t, server, "odd", &posternv1.FollowerReport{
		Name: text, Error: text, Live: version, Shadow: version, ShadowDecisions: 9, ShadowDisagreements: 4, LostRecords: 7,
		Methods: []*posternv1.FollowerMethod{{Procedure: "/" + text + "/Get", Declaration: &guardv1.Method{ResourceType: "notes.note"}}},
	})
	for i := range 120 {
		reportAs(t, server, fmt.Sprint("f", i), new(posternv1.FollowerReport))
	}
	status := clitest.Run(t, "rules status"+flags).Want(t, 0, "121 followers, 121 behind")
	if !strings.Contains(strings.Join(strings.Fields(status), " "), " 4 of 9 7 behind") || strings.Count(status, "\n") != 124 {
		t.Errorf("the status is\n%s", status)
	}
	pushed := clitest.Run(t, "rules push notes "+allowing(t, "bob")+flags).Want(t, 0, `user:bob gains /x\x1b[2J`)
	if strings.ContainsAny(status+pushed, "\x1b\r\u202e\u009b") {
		t.Errorf("a control character is in %q", status+pushed)
	}
}

// oneVersion is a server that answers every pull with the same files.
type oneVersion struct {
	posternv1connect.UnimplementedRuleSetServiceHandler

	files    *posternv1.RuleFiles
	checksum string
}

func (o oneVersion) PullRuleSet(context.Context, *posternv1.PullRuleSetRequest) (*posternv1.PullRuleSetResponse, error) {
	return &posternv1.PullRuleSetResponse{Files: o.files, Version: &posternv1.RuleSetVersion{Checksum: o.checksum}}, nil
}

func TestPullWritesNothingOfAReplyThatNoSetCouldBe(t *testing.T) {
	t.Parallel()
	parent := t.TempDir()
	for name, want := range map[string]string{
		"../out.csv": "no name of a file", filepath.Join(parent, "out.csv"): "no name of a file", "run.sh": "no name of a file", "damaged.csv": "checksum",
	} {
		reply := oneVersion{files: ruleset.Encode([]source.File{{Name: "a.csv"}, {Name: name}}, "")}
		if want != "checksum" {
			reply.checksum = ruleset.Checksum(reply.files)
		}
		_, handler := posternv1connect.NewRuleSetServiceHandler(reply)
		clitest.Run(t, "rules pull notes "+filepath.Join(parent, "dir")+" --token t --server "+testkit.Serve(t, handler).URL).Want(t, 2, want)
		if entries, err := os.ReadDir(parent); err != nil || len(entries) > 0 {
			t.Errorf("%s left %v, %v", name, entries, err)
		}
	}
}

func TestASetOfAHundredThousandRules(t *testing.T) {
	t.Parallel()
	server := startRuleSets(t)
	flags := adminOf(t, server)
	var rules strings.Builder
	for i := range 100_000 {
		fmt.Fprintf(&rules, "p, role:team-%d, notes.note, read, namespace=project-%d, allow\n", i%1000, i)
	}
	if out := clitest.Run(t, "rules push notes "+ruleFile(t, rules.String())+flags).Want(t, 0, "access: 100000 gained, 0 lost"); len(out) > 20_000 {
		t.Errorf("the report has %d bytes", len(out))
	}
	reportAs(t, server, "a", &posternv1.FollowerReport{Methods: noteMethods()})
	rules.WriteString("p, role:team-7, notes.note, delete, *, allow\n")
	var report struct {
		RPCs []struct {
			Subject string `json:"subject"`
			Method  string `json:"method"`
		} `json:"rpcs"`
	}
	out := clitest.Run(t, "rules push notes --json "+ruleFile(t, rules.String())+flags).Want(t, 0, `"changed": true`)
	if err := json.Unmarshal([]byte(out), &report); err != nil || fmt.Sprint(report.RPCs) != "[{role:team-7 /notes.v1.Notes/DeleteNote}]" {
		t.Errorf("got %v, %v", report, err)
	}
	dir := t.TempDir()
	clitest.Run(t, "rules pull notes "+dir+flags).Want(t, 0, "1 written")
	if testkit.ReadFile(t, filepath.Join(dir, "rules.csv")) != rules.String() {
		t.Error("the pulled file differs")
	}
}

func TestReplayOfARuleSet(t *testing.T) {
	t.Parallel()
	log := filepath.Join(t.TempDir(), "audit.jsonl")
	server := clitest.Serve(t, "--dev --audit "+log)
	flags := " --server " + server.URL + " --token " + server.Mint(t, "--role admin")
	live := ruleFile(t, "p, role:editor, notes.note, read, *, allow")
	clitest.Pipe(t, "entities: [{id: 'user:ann', roles: [editor]}]", "apply -"+flags).Want(t, 0, "")
	for _, set := range []string{"notes", "mail"} {
		clitest.Run(t, "rules push "+set+" "+live+flags).Want(t, 0, "")
		clitest.Run(t, "check --subject user:ann --action read --type notes.note --rule-set "+set+flags).Want(t, 0, "allow")
	}
	clitest.Run(t, "rules push notes --shadow "+allowing(t, "bob")+flags).Want(t, 0, "")
	testkit.Eventually(t, "the records are written", func() bool { return strings.Contains(testkit.ReadFile(t, log), `"subject":"user:ann"`) })
	// The role that the server's entity gave still counts.
	replay := "replay " + log + " --rule-set notes"
	clitest.Run(t, replay+flags).Want(t, 0, "not of the rule set notes\n1 replayed, 0 flipped, 0 not replayed")
	clitest.Run(t, replay+" --policy "+live).Want(t, 0, "1 replayed, 0 flipped")
	clitest.Run(t, replay+" --shadow"+flags).Want(t, 1, "user:ann read rule_set=notes notes.note")
	clitest.Run(t, replay+" --policy "+allowing(t, "bob")).Want(t, 1, "1 replayed, 1 flipped")
	clitest.Run(t, replay+" --shadow --policy "+live).Want(t, 2, "give either")
	clitest.Run(t, "replay "+log+flags).Want(t, 2, "give either")

	const ofFollower = `{"msg":"authorization decision","timestamp":"2026-03-02T14:00:00Z","decision_id":"d","decision":"allow","reason":"ALLOWED",` +
		`"subject":"user:cy","roles":["editor"],"method":"/n.Notes/Get","model":"guard","rule_set":"notes","resource_type":"notes.note","action":"read"}`
	clitest.Pipe(t, ofFollower, "replay - --rule-set notes --shadow"+flags).Want(t, 1, "1 replayed, 1 flipped")

	// The server's own rules never stand in for a set's, but an export holds the sets.
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "export.yaml"), "entities: []")
	clitest.Run(t, "replay "+log+" --policy "+dir).Want(t, 2, "replay each set with --rule-set")
	clitest.Run(t, replay+" --policy "+dir).Want(t, 2, `holds neither rules nor the rule set "notes"`)
	clitest.Run(t, "export --output "+filepath.Join(dir, "export.yaml")+flags).Want(t, 0, "")
	clitest.Run(t, "replay "+log+" --policy "+dir).Want(t, 0, "0 flipped, 0 not replayed")
	clitest.Pipe(t, ofFollower, "replay - --policy "+dir).Want(t, 0, "1 replayed, 0 flipped")
}

func TestModelsThatCannotGuardTheAPIRunAsRuleSets(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"domains", "argocd"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			dir := filepath.Join(t.TempDir(), kind)
			clitest.Run(t, "init --model "+kind+" "+dir).Want(t, 0, "")
			clitest.Run(t, "serve --dev --listen 127.0.0.1:0 --policy "+dir+" --store "+servertest.NewSQLite(t)).Want(t, 2, "--rules NAME=PATH")
			question := map[string]string{
				"domains": " --subject user:alice --action write --type ledger --dim dom=north",
				"argocd":  " --subject user:kim --role acme:platform --action sync --dim obj=shop/web --type applications",
			}[kind]
			server := clitest.Serve(t, "--dev --rules mounted="+dir)
			flags := " --server " + server.URL + " --token " + server.Mint(t, "--role admin")
			clitest.Run(t, "rules push pushed "+dir+flags).Want(t, 0, "0 failed")
			for _, set := range []string{"mounted", "pushed"} {
				clitest.Run(t, "check --rule-set "+set+question+flags).Want(t, 0, "allow (ALLOWED)")
				clitest.Run(t, "check --rule-set "+set+question+"-other"+flags).Want(t, 1, "deny (NO_MATCH)")
			}
			clitest.Run(t, "rules push mounted "+allowing(t, "ann")+flags).Want(t, 2, `reads the rule set "mounted" from files`)
			clitest.Run(t, "rules history mounted"+flags).Want(t, 0, "live, from the server's files")
			clitest.Run(t, "rules status mounted"+flags).Want(t, 0, "mounted: from the server's files, digest")
		})
	}
}

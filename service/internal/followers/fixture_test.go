package followers_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const (
	adminRule   = "p, role:admin, *, *, *, allow\n"
	serverRules = adminRule + `p, role:service, guard.rule_set, follow, name=notes, allow
p, role:team, guard.rule_set, read, name=notes, allow
`
)

type server struct{ *servertest.Server }

// start runs a replica of the store at url.
func start(tb testing.TB, url string, options ...func(*service.Config)) server {
	tb.Helper()
	return server{servertest.Start(tb, servertest.Files{"rules.csv": serverRules}, append(options, servertest.WithStore(url))...)}
}

// startWithNotes runs a server whose store has the set "notes".
func startWithNotes(tb testing.TB, options ...func(*service.Config)) server {
	tb.Helper()
	s := start(tb, servertest.NewSQLite(tb), options...)
	s.put(tb, "notes", "a", "")
	return s
}

// filesFor returns rules that allow each of the roles.
func filesFor(roles string) *posternv1.RuleFiles {
	if roles == "" {
		return nil
	}
	var text strings.Builder
	for role := range strings.FieldsSeq(roles) {
		fmt.Fprintf(&text, "p, role:%s, notes.note, read, *, allow\n", role)
	}
	return &posternv1.RuleFiles{Files: []*posternv1.RuleFiles_File{{Name: "rules.csv", Content: &posternv1.RuleFiles_File_Text{Text: text.String()}}}}
}

// put stores a set whose live rules and shadow are [filesFor] these roles.
func (s server) put(tb testing.TB, name, live, shadow string) {
	tb.Helper()
	s.putFiles(tb, name, filesFor(live), filesFor(shadow))
}

func (s server) putFiles(tb testing.TB, name string, live, shadow *posternv1.RuleFiles) {
	tb.Helper()
	sets := &posternv1.Guard{RuleSets: []*posternv1.RuleSet{{Name: name, Live: live, Shadow: shadow}}}
	_, err := s.Policy(tb, "admin").Apply(tb.Context(), &posternv1.ApplyRequest{Bundle: &posternv1.Bundle{Guard: sets}})
	must(tb, err)
}

func (s server) deleteNotes(tb testing.TB) {
	tb.Helper()
	_, err := s.Policy(tb, "admin").Apply(tb.Context(), &posternv1.ApplyRequest{Deletes: []*posternv1.ObjectName{{Kind: "guard.rule_set", Key: "notes"}}})
	must(tb, err)
}

// as returns a client that calls as a user with one role.
func (s server) as(tb testing.TB, user, role string) posternv1connect.FollowerServiceClient {
	tb.Helper()
	return s.with(testkit.WithToken(s.Client, s.Issuer.Token(tb, user, role)))
}

func (s server) with(client *http.Client) posternv1connect.FollowerServiceClient {
	return posternv1connect.NewFollowerServiceClient(client, s.URL)
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// follower keeps the files of the set "notes" as the protocol says, from one stream to the next.
type follower struct {
	id     string
	state  *posternv1.FollowResponse_State
	files  map[string]*posternv1.RuleFiles
	stream *connect.ServerStreamForClient[posternv1.FollowResponse]
	leave  context.CancelFunc
	// parts counts the messages with a part that came with the last state.
	parts int
}

// follow connects as user:notes.
func (f *follower) follow(tb testing.TB, to server) *follower {
	tb.Helper()
	return f.followWith(tb, to.as(tb, "notes", "service"))
}

func (f *follower) followWith(tb testing.TB, client posternv1connect.FollowerServiceClient) *follower {
	tb.Helper()
	ctx, cancel := context.WithTimeout(tb.Context(), 2*time.Minute)
	live := f.state.GetLive()
	stream, err := client.Follow(ctx, &posternv1.FollowRequest{
		RuleSet: "notes", FollowerId: cmp.Or(f.id, "one"), Revision: f.state.GetRevision(),
		LiveChecksum: live.GetChecksum(), LiveTime: live.GetTime(), ShadowChecksum: f.state.GetShadow().GetChecksum(),
	})
	f.stream, f.leave = stream, cancel
	tb.Cleanup(cancel)
	must(tb, err)
	return f
}

// next reads up to the next state.
func (f *follower) next() error {
	var live, shadow []byte
	for f.parts = 0; f.stream.Receive(); {
		message := f.stream.Msg()
		live, shadow = append(live, message.GetLivePart()...), append(shadow, message.GetShadowPart()...)
		if state := message.GetState(); state != nil {
			return f.apply(state, live, shadow)
		}
		if proto.Size(message) > 0 {
			f.parts++
		}
	}
	return cmp.Or(f.stream.Err(), errEnded)
}

var errEnded = errors.New("the stream ended without an error")

func (f *follower) apply(state *posternv1.FollowResponse_State, live, shadow []byte) error {
	files := map[string]*posternv1.RuleFiles{}
	for version, encoded := range map[*posternv1.RuleSetVersion][]byte{state.GetLive(): live, state.GetShadow(): shadow} {
		if version == nil {
			continue
		}
		rules := f.files[version.GetChecksum()]
		if rules == nil {
			rules = new(posternv1.RuleFiles)
			if err := proto.Unmarshal(encoded, rules); err != nil {
				return err
			}
		}
		if ruleset.Checksum(rules) != version.GetChecksum() {
			return fmt.Errorf("the files of %v have another checksum", version)
		}
		files[version.GetChecksum()] = rules
	}
	f.state, f.files = state, files
	return nil
}

// want fails the test unless the next state has [filesFor] these roles.
func (f *follower) want(tb testing.TB, live, shadow string) *follower {
	tb.Helper()
	must(tb, f.next())
	if !f.has(filesFor(live), filesFor(shadow)) {
		tb.Fatalf("got %.500v, want rules for %.50q and a shadow for %.50q", f.files, live, shadow)
	}
	return f
}

func (f *follower) has(live, shadow *posternv1.RuleFiles) bool {
	return proto.Equal(f.files[f.state.GetLive().GetChecksum()], live) && proto.Equal(f.files[f.state.GetShadow().GetChecksum()], shadow)
}

// report tells a server what the follower holds, as user:notes.
func (f *follower) report(tb testing.TB, to server) {
	tb.Helper()
	report := &posternv1.FollowerReport{Name: f.id, Live: f.state.GetLive(), Shadow: f.state.GetShadow()}
	_, err := to.as(tb, "notes", "service").Report(tb.Context(), &posternv1.ReportRequest{RuleSet: "notes", FollowerId: f.id, Report: report})
	must(tb, err)
}

// list returns all pages.
func list(tb testing.TB, client posternv1connect.FollowerServiceClient, request *posternv1.ListFollowersRequest) (all []*posternv1.Follower, pages int) {
	tb.Helper()
	for request = proto.CloneOf(request); pages == 0 || request.GetPageToken() != ""; pages++ {
		page, err := client.ListFollowers(tb.Context(), request)
		must(tb, err)
		all, request.PageToken = append(all, page.GetFollowers()...), page.GetNextPageToken()
	}
	return all, pages
}

// status describes all followers in one line.
func (s server) status(tb testing.TB) string {
	tb.Helper()
	all, _ := list(tb, s.as(tb, "root", "admin"), new(posternv1.ListFollowersRequest))
	var lines []string
	for _, follower := range all {
		line := follower.GetReport().GetName()
		if !follower.GetConnected() {
			line += " away"
		}
		if follower.GetBehind() {
			line += " behind"
		}
		lines = append(lines, line)
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

func (s server) wantStatus(tb testing.TB, want string) {
	tb.Helper()
	if got := s.status(tb); got != want {
		tb.Errorf("the followers are %q, want %q", got, want)
	}
}

func (s server) awaitStatus(tb testing.TB, want string) {
	tb.Helper()
	testkit.Eventually(tb, "the followers are "+want, func() bool { return s.status(tb) == want })
}

package followers_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"connectrpc.com/connect"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
)

func named(set, id, name string) *posternv1.ReportRequest {
	return &posternv1.ReportRequest{RuleSet: set, FollowerId: id, Report: &posternv1.FollowerReport{Name: name}}
}

func (s server) send(tb testing.TB, user string, request *posternv1.ReportRequest) error {
	tb.Helper()
	_, err := s.as(tb, user, "admin").Report(tb.Context(), request)
	return err
}

func TestAServerWithoutAStoreListsItsFollowers(t *testing.T) {
	t.Parallel()
	s := server{servertest.Start(t, servertest.Files{
		"rules.csv":   serverRules,
		"policy.yaml": `guard: {rule_sets: [{name: notes, live: {files: [{name: rules.csv, text: "p, role:a, notes.note, read, *, allow\n"}]}}]}`,
	})}
	f := (&follower{id: "one"}).follow(t, s).want(t, "a", "")
	if f.state.GetRevision() != 0 {
		t.Errorf("a set from files has the revision %d, which means nothing to another server", f.state.GetRevision())
	}
	f.report(t, s)
	s.awaitStatus(t, "one")
	f.leave()
	s.awaitStatus(t, "one away")
}

func TestAPrincipalSpeaksOnlyForItsOwnFollowers(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	must(t, s.send(t, "other", named("notes", "one", "theirs")))
	f := (&follower{id: "one"}).follow(t, s).want(t, "a", "")
	f.report(t, s)
	s.awaitStatus(t, "one, theirs away behind")

	closing := named("notes", "one", "")
	closing.Closing = true
	must(t, s.send(t, "other", closing))
	s.wantStatus(t, "one")
	must(t, s.send(t, "notes", closing))
	s.wantStatus(t, "")
}

func TestAListHasOnlyTheSetsThatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	s.put(t, "mail", "a", "")
	must(t, s.send(t, "mail", named("mail", "1", "mailer")))
	must(t, s.send(t, "notes", named("notes", "\x00'1", "<b>\n")))
	for _, test := range []struct{ role, set, want string }{
		{"admin", "", "user:mail mailer;user:notes <b>\n;"},
		{"admin", "mail", "user:mail mailer;"},
		{"admin", "none", ""},
		{"team", "", "user:notes <b>\n;"},
		{"team", "notes", "user:notes <b>\n;"},
	} {
		all, _ := list(t, s.as(t, "x", test.role), &posternv1.ListFollowersRequest{RuleSet: test.set})
		var got strings.Builder
		for _, follower := range all {
			fmt.Fprintf(&got, "%s %s;", follower.GetPrincipal(), follower.GetReport().GetName())
		}
		if got.String() != test.want {
			t.Errorf("%q got %q", test, got.String())
		}
	}
	for role, set := range map[string]string{"team": "mail", "service": ""} {
		_, err := s.as(t, "x", role).ListFollowers(t.Context(), &posternv1.ListFollowersRequest{RuleSet: set})
		servertest.WantError(t, err, connect.CodePermissionDenied, "")
	}
	_, err := s.as(t, "x", "admin").ListFollowers(t.Context(), &posternv1.ListFollowersRequest{PageToken: "x"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "page token")
}

func methods(count int) (all []*posternv1.FollowerMethod) {
	for i := range count {
		procedure := fmt.Sprintf("/notes.v1.NoteService/%0170d", i)
		all = append(all, &posternv1.FollowerMethod{Procedure: procedure, Declaration: &guardv1.Method{ResourceType: "notes.note"}})
	}
	return all
}

func TestPagesAreBoundedAndHaveEachFollowerOnce(t *testing.T) {
	t.Parallel()
	const followers, large = 110, 5
	s := startWithNotes(t)
	s.put(t, "mail", "a", "")
	for i := range followers {
		request := named("notes", strconv.Itoa(i), "")
		if i < large {
			request.RuleSet, request.Report.Methods = "mail", methods(4000)
		}
		must(t, s.send(t, "notes", request))
	}
	for withMethods, want := range map[bool][3]int{false: {followers, 2, 0}, true: {followers, 3, large * 4000}} {
		all, pages := list(t, s.as(t, "x", "admin"), &posternv1.ListFollowersRequest{WithMethods: withMethods})
		ids, methods := map[string]bool{}, 0
		for _, follower := range all {
			ids[follower.GetId()] = true
			methods += len(follower.GetReport().GetMethods())
		}
		if got := [3]int{len(ids), pages, methods}; got != want || len(all) != followers {
			t.Errorf("with methods %t, got %v followers, pages and methods in %d rows, want %v", withMethods, got, len(all), want)
		}
	}
}

func TestABadReportIsRefusedWithTheCause(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	manyMethods, longAuthor := named("notes", "1", ""), named("notes", "1", "")
	manyMethods.Report.Methods = methods(6000)
	longAuthor.Report.Live = &posternv1.RuleSetVersion{Author: strings.Repeat("x", 20_000)}
	servertest.WantError(t, s.send(t, "x", manyMethods), connect.CodeResourceExhausted, "methods take")
	servertest.WantError(t, s.send(t, "x", longAuthor), connect.CodeResourceExhausted, "without its methods")
	servertest.WantError(t, s.send(t, "x", named("none", "1", "")), connect.CodeNotFound, "there is no rule set")
	servertest.WantError(t, s.send(t, "x", named("No Name", "1", "")), connect.CodeInvalidArgument, "is no name")
	s.wantStatus(t, "")
}

func TestFollowersOfADeletedSetAreListedAsBehind(t *testing.T) {
	t.Parallel()
	s := startWithNotes(t)
	(&follower{id: "one"}).follow(t, s).want(t, "a", "").report(t, s)
	s.deleteNotes(t)
	s.awaitStatus(t, "one away behind")
}

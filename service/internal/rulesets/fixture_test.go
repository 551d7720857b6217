package rulesets_test

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const serverRules = `p, role:admin, *, *, *, allow
p, role:notes-team, guard.rule_set, *, name=notes, allow
p, role:notes-team, authorization.*, *, rule_set=notes, allow
p, role:notes-writer, guard.rule_set, write, name=notes, allow
p, role:asker, authorization.*, read, model=guard, allow
`

// fixture is a server with helpers that call it as role:admin.
type fixture struct {
	*servertest.Server

	tb testing.TB
}

func start(tb testing.TB, store string, options ...func(*service.Config)) fixture {
	tb.Helper()
	return fixture{servertest.Start(tb, servertest.Files{"rules.csv": serverRules}, append(options, servertest.WithStore(store))...), tb}
}

// onEachStore runs a test on SQLite and on PostgreSQL. Each call of its function makes an empty store.
func onEachStore(t *testing.T, test func(t *testing.T, newStore func(testing.TB) string)) {
	t.Helper()
	for name, newStore := range map[string]func(testing.TB) string{"sqlite": servertest.NewSQLite, "postgres": pgtest.Database} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newStore)
		})
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func want[T comparable](tb testing.TB, what string, got, wanted T) {
	tb.Helper()
	if got != wanted {
		tb.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}

// filesOf takes names and contents in turn.
func filesOf(texts ...string) *posternv1.RuleFiles {
	var files []source.File
	for pair := range slices.Chunk(texts, 2) {
		files = append(files, source.File{Name: pair[0], Data: []byte(pair[1])})
	}
	return ruleset.Encode(files, "")
}

// allowing returns rules that let one user read notes.
func allowing(user string) *posternv1.RuleFiles {
	return filesOf("rules.csv", "p, user:"+user+", notes.note, read, *, allow\n")
}

// manyRules returns rules of the usual length. Each seed gives other ones.
func manyRules(count, seed int) *posternv1.RuleFiles {
	var text strings.Builder
	fmt.Fprintf(&text, "p, user:u%d, notes.note, read, *, allow\n", seed)
	for i := 1; i < count; i++ {
		fmt.Fprintf(&text, "p, role:team-%d, notes.type%d, read, project=project-%d&region=r%d, allow\n", i%1000, i%50, i*7919%1000003, i%7)
	}
	return filesOf("rules.csv", text.String())
}

func (f fixture) sets(role string) posternv1connect.RuleSetServiceClient {
	return posternv1connect.NewRuleSetServiceClient(f.As(f.tb, role), f.URL)
}

func (f fixture) inspection(role string) posternv1connect.InspectionServiceClient {
	return posternv1connect.NewInspectionServiceClient(f.As(f.tb, role), f.URL)
}

func (f fixture) push(name string, files *posternv1.RuleFiles) *posternv1.RuleSetChange {
	f.tb.Helper()
	response, err := f.sets("admin").PushRuleSet(f.tb.Context(), &posternv1.PushRuleSetRequest{Name: name, Files: files})
	must(f.tb, err)
	return response.GetChange()
}

func (f fixture) pushShadow(name string, files *posternv1.RuleFiles) *posternv1.RuleSetChange {
	f.tb.Helper()
	response, err := f.sets("admin").PushRuleSet(f.tb.Context(), &posternv1.PushRuleSetRequest{Name: name, Files: files, Shadow: true})
	must(f.tb, err)
	return response.GetChange()
}

func (f fixture) stream(role string, messages ...*posternv1.PushRuleSetStreamRequest) error {
	f.tb.Helper()
	stream, err := f.sets(role).PushRuleSetStream(f.tb.Context())
	must(f.tb, err)
	for _, message := range messages {
		if err := stream.Send(message); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
	}
	_, err = stream.CloseAndReceive()
	return err
}

func fragmentsOf(tb testing.TB, name string, files *posternv1.RuleFiles) []*posternv1.PushRuleSetStreamRequest {
	tb.Helper()
	encoded, err := proto.Marshal(&posternv1.PushRuleSetRequest{Name: name, Files: files})
	must(tb, err)
	var messages []*posternv1.PushRuleSetStreamRequest
	for fragment := range slices.Chunk(encoded, 1<<20) {
		messages = append(messages, &posternv1.PushRuleSetStreamRequest{Name: name, Fragment: fragment})
	}
	messages[len(messages)-1].Last = true
	return messages
}

func (f fixture) history(name string) *posternv1.GetRuleSetHistoryResponse {
	f.tb.Helper()
	response, err := f.sets("admin").GetRuleSetHistory(f.tb.Context(), &posternv1.GetRuleSetHistoryRequest{Name: name})
	must(f.tb, err)
	return response
}

func (f fixture) export(role string) *posternv1.Bundle {
	f.tb.Helper()
	stream, err := f.Policy(f.tb, role).Export(f.tb.Context(), &posternv1.ExportRequest{})
	must(f.tb, err)
	defer stream.Close()
	whole := new(posternv1.Bundle)
	for stream.Receive() {
		proto.Merge(whole, stream.Msg().GetBundle())
	}
	must(f.tb, stream.Err())
	return whole
}

func bundleOf(name string, files *posternv1.RuleFiles) *posternv1.Bundle {
	return &posternv1.Bundle{Guard: &posternv1.Guard{RuleSets: []*posternv1.RuleSet{{Name: name, Live: files}}}}
}

// ask returns why an entity, given as JSON, may or may not read a note.
func (f fixture) ask(role, set, entity string, explain bool) (*posternv1.Reason, error) {
	f.tb.Helper()
	response, err := authorizationv2connect.NewAuthorizationServiceClient(f.As(f.tb, role), f.URL).GetDecision(f.tb.Context(),
		servertest.Parse[authzv2.GetDecisionRequest](f.tb, fmt.Sprintf(`{'entityIdentifier': {'entityChain': {'entities': [%s]}},
			'action': {'name': 'read'}, 'resource': {'typed': {'type': 'notes.note', 'ruleSet': '%s'}}, 'explain': %t}`, entity, set, explain)))
	return response.GetDecision().GetReason(), err
}

// code returns the reason code of whether a user may read a note.
func (f fixture) code(set, user string) string {
	f.tb.Helper()
	reason, err := f.ask("admin", set, "{'userName': '"+user+"'}", false)
	must(f.tb, err)
	return reason.GetCode()
}

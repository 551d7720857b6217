package engine_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const aliceReads = "p, user:alice, doc, read, *, allow\n"

func compile(t *testing.T, rules string) *snapshot.Snapshot {
	t.Helper()
	policy, _, err := snapshot.Compile(bundle.Folder{Rules: []source.File{{Name: "rules.csv", Data: []byte(rules)}}}, snapshot.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func newEngine(t *testing.T, config engine.Config) (*engine.Engine, *testkit.Trail) {
	t.Helper()
	var err error
	config.Limits, err = config.Limits.WithDefaults()
	if err != nil {
		t.Fatal(err)
	}
	trail := new(testkit.Trail)
	return engine.New(config).At(compile(t, aliceReads), trail.Write), trail
}

// reads returns a call that asks whether each user may read a document.
func reads(users ...string) *engine.Call {
	call := new(engine.Call)
	for _, user := range users {
		call.Items = append(call.Items, engine.Ask(engine.Principal("user:"+user), model.Question{Action: "read"}, guard.Resource("doc", nil)))
	}
	return call
}

func TestEachDecisionIsAudited(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		stopAt func(decision.Decision) bool
		want   []decision.Code
	}{
		"to the end":          {nil, []decision.Code{decision.Allowed, decision.NoMatch, decision.Allowed}},
		"to the first denial": {func(d decision.Decision) bool { return !d.Allowed }, []decision.Code{decision.Allowed, decision.NoMatch}},
	} {
		decider, trail := newEngine(t, engine.Config{})
		call := reads("alice", "bob", "alice")
		call.StopAt = test.stopAt
		result, err := decider.Decide(t.Context(), call)
		if err != nil {
			t.Fatal(err)
		}
		var answered, audited []decision.Code
		for _, verdict := range result.Decisions {
			answered = append(answered, verdict.Code)
		}
		for _, record := range trail.All() {
			audited = append(audited, record.Decision.Code)
		}
		if !cmp.Equal(answered, test.want) || !cmp.Equal(audited, test.want) {
			t.Errorf("%s: answered %v and audited %v, want %v", name, answered, audited, test.want)
		}
	}
}

func TestACallMayBeAskedAtAnyTime(t *testing.T) {
	t.Parallel()
	for _, at := range []time.Time{{}, time.Unix(1e9, 0)} {
		decider, trail := newEngine(t, engine.Config{})
		call := reads("alice")
		call.Time = &at
		_, err := decider.Decide(t.Context(), call)
		if got := trail.Last(); err != nil || !got.Decision.Allowed || !got.Time.Equal(at) {
			t.Errorf("at %v: got %+v, %v", at, got, err)
		}
	}
}

func TestNothingIsAnsweredIfAuditFails(t *testing.T) {
	t.Parallel()
	decider, trail := newEngine(t, engine.Config{})
	trail.Break()
	result, err := decider.Decide(t.Context(), reads("alice"))
	if !errors.Is(err, trail.Err()) || result.Decisions != nil {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestAServersEngineAnswersOnlyGuardedCalls(t *testing.T) {
	t.Parallel()
	live := snapshot.NewLive()
	live.Reload(compile(t, aliceReads))
	result, err := engine.New(engine.Config{Live: live, Limits: limits.Unbounded}).Decide(t.Context(), reads("alice"))
	if err == nil || result.Decisions != nil {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestCancellationEndsACall(t *testing.T) {
	t.Parallel()
	decider, _ := newEngine(t, engine.Config{})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	call, decided := reads("alice", "alice", "alice"), 0
	call.StopAt = func(decision.Decision) bool {
		decided++
		cancel()
		return false
	}
	result, err := decider.Decide(ctx, call)
	if !errors.Is(err, context.Canceled) || result.Decisions != nil || decided != 1 {
		t.Errorf("after %d decisions, got %+v, %v", decided, result, err)
	}
}

func TestLimitsHoldIfADoorDoesNotCheckThem(t *testing.T) {
	t.Parallel()
	decider, trail := newEngine(t, engine.Config{Limits: limits.Limits{RequestsPerCall: 2}})
	_, err := decider.Decide(t.Context(), reads("alice", "alice", "alice"))
	if connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), "2 requests per call") || len(trail.All()) > 0 {
		t.Errorf("got %v, and %d records", err, len(trail.All()))
	}
}

func TestShadowIsRecordedAndChangesNoAnswer(t *testing.T) {
	t.Parallel()
	candidate := compile(t, aliceReads+"p, user:bob, doc, read, *, allow\n")
	decider, trail := newEngine(t, engine.Config{Shadow: func(*snapshot.Snapshot) *snapshot.Snapshot { return candidate }})
	result, err := decider.Decide(t.Context(), reads("alice", "bob"))
	if err != nil || result.Decisions[1].Allowed {
		t.Fatalf("got %+v, %v", result, err)
	}
	if records := trail.All(); records[0].Shadow != nil || records[1].Shadow == nil || !records[1].Shadow.Decision.Allowed {
		t.Errorf("got %+v", records)
	}
}

func TestPanicInMakingTheShadowChangesNoAnswer(t *testing.T) {
	t.Parallel()
	decider, trail := newEngine(t, engine.Config{Shadow: func(*snapshot.Snapshot) *snapshot.Snapshot { panic("broken") }})
	result, err := decider.Decide(t.Context(), reads("alice"))
	if err != nil || !result.Decisions[0].Allowed || trail.Last().Shadow.Decision.Code != decision.Error {
		t.Errorf("got %+v, %v, and the records %+v", result, err, trail.All())
	}
}

func TestNeeds(t *testing.T) {
	t.Parallel()
	alice, bob, doc := engine.Principal("user:alice"), engine.Principal("user:bob"), guard.Resource("doc", nil)
	ask := func(resource model.Resource, chain ...engine.Entity) engine.Item {
		return engine.Item{Chains: []engine.Chain{chain}, Resources: []model.Resource{resource}}
	}
	for name, test := range map[string]struct {
		items []engine.Item
		want  string
	}{
		"oneself":            {[]engine.Item{ask(doc, alice), ask(doc, engine.RequestToken{}), ask(doc, engine.Token("own"))}, "read guard//true"},
		"another":            {[]engine.Item{ask(doc, bob), ask(doc, engine.Token("other"))}, "read guard//false"},
		"both":               {[]engine.Item{ask(doc, alice), ask(doc, bob)}, "read guard//true, read guard//false"},
		"a chain of both":    {[]engine.Item{ask(doc, alice, bob)}, "read guard//false"},
		"a chain of nobody":  {[]engine.Item{ask(doc, nil)}, "read guard//false"},
		"with further roles": {[]engine.Item{ask(doc, engine.Assuming(alice, []string{"admin"}, nil))}, "read guard//false"},
		"explained":          {[]engine.Item{engine.Ask(bob, model.Question{Explain: true}, doc)}, "read guard//false, explain guard//false"},
		"two accounts":       {[]engine.Item{ask(iam.Resource("frn:a:s:p"), bob), ask(iam.Resource("frn:b:s:p"), bob)}, "read iam/a/false, read iam/b/false"},
		"one is malformed":   {[]engine.Item{ask(iam.Resource("bad"), bob), ask(doc, bob)}, "read guard//false"},
		"all are malformed":  {[]engine.Item{ask(iam.Resource("bad"), bob)}, "read //false"},
	} {
		var got []string
		for _, need := range (&engine.Call{Items: test.items}).Needs(engine.Caller{Principal: "user:alice", Token: "own"}) {
			got = append(got, need.Action+" "+need.Dimensions["model"]+"/"+need.Dimensions["account"]+"/"+need.Dimensions["self"])
		}
		if strings.Join(got, ", ") != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

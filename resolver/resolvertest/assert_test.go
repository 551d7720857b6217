package resolvertest_test

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/resolver/resolvertest"
)

// spy catches a fatal failure in place of the test.
type spy struct {
	testing.TB

	failure string
}

func (s *spy) Fatal(args ...any) { s.Fatalf("%s", fmt.Sprint(args...)) }

func (s *spy) Fatalf(format string, args ...any) {
	s.failure = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

// failureOf returns the text with which run stops its test, or "".
func failureOf(t *testing.T, run func(*spy)) string {
	t.Helper()
	watched := &spy{TB: t}
	var running sync.WaitGroup
	running.Go(func() { run(watched) })
	running.Wait()
	return watched.failure
}

// Each outcome passes at most one assertion, and the others say what happened.
func TestAssertions(t *testing.T) {
	t.Parallel()
	env := start(t)
	assertions := map[string]func(*spy, error){
		"Allowed":                  func(s *spy, err error) { env.Allowed(s, err) },
		"Denied":                   func(s *spy, err error) { env.Denied(s, err) },
		"Unresolved":               func(s *spy, err error) { env.Unresolved(s, err, "no such thing") },
		"Unresolved, another text": func(s *spy, err error) { env.Unresolved(s, err, "timeout") },
	}
	for name, test := range map[string]struct {
		caller      resolvertest.Caller
		request     *request
		passes, why string
	}{
		"success": {alice, inHR, "Allowed", "it succeeded"},
		"no rule": {alice, inFinance, "Denied", `the guard refused it with permission_denied (NO_MATCH)
  method: /probe.v1.Probe/GetThing
  caller: user:alice with roles ["hr"]
  asked: read probe.thing map["namespace":"finance"]`},
		"second resource":    {alice, &request{Namespace: "hr", Id: "linked"}, "Denied", `map["namespace":"legal"]`},
		"deny rule":          {resolvertest.User("bob", "hr", "banned"), inHR, "Denied", "rule: p, role:banned, probe.*, *, *, deny (rules.csv:3)"},
		"resolver's error":   {alice, &request{Id: "missing"}, "Unresolved", "cause: no such thing"},
		"resolver's mistake": {alice, &request{Id: "starred"}, "", "has a star"},
		"handler's refusal":  {alice, &request{Namespace: "hr", Id: "locked"}, "", "not by a decision of the guard: permission_denied: the thing is locked"},
		"expired token":      {resolvertest.Caller{User: "alice", Lifetime: -time.Hour}, inHR, "", "unauthenticated (INVALID_SUBJECT)"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := clientOf(env, test.caller).GetThing(t.Context(), test.request)
			for assertion, assert := range assertions {
				failure := failureOf(t, func(s *spy) { assert(s, err) })
				if passes := assertion == test.passes; (passes && failure != "") || (!passes && !strings.Contains(failure, test.why)) {
					t.Errorf("%s: got the failure %q", assertion, failure)
				}
			}
		})
	}
}

func TestMistakesInTheSetUp(t *testing.T) {
	t.Parallel()
	resolve := func(registry *resolver.Registry, procedure string, in proto.Message) func(*spy) {
		return func(s *spy) { _, _ = resolvertest.Resolve(s, registry, procedure, in) }
	}
	for want, run := range map[string]func(*spy){
		"rules.csv:1":              func(s *spy) { resolvertest.New(s, "p, role:hr, *, *, *, dney", nil) },
		"DeleteUndeclared":         func(s *spy) { resolvertest.New(s, rules, newRegistry(), interceptor.WithStrict()) },
		"needs a User or a Client": func(s *spy) { start(s).Client(resolvertest.Caller{Roles: alice.Roles}) },
		"not JSON values":          func(s *spy) { start(s).Token(resolvertest.Caller{User: "bob", Claims: map[string]any{"a": []int{1}}}) },
		"the registry has a fault": resolve(resolver.NewRegistry("no.Such"), probev1connect.ProbeGetThingProcedure, inHR),
		`no method "GetThing"`:     resolve(newRegistry(), "GetThing", inHR),
		"is public":                resolve(newRegistry(), probev1connect.ProbePingProcedure, inHR),
		"takes probe.v1.Request":   resolve(newRegistry(), probev1connect.ProbeGetThingProcedure, &reply{}),
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			if got := failureOf(t, run); !strings.Contains(got, want) {
				t.Errorf("got the failure %q", got)
			}
		})
	}
}

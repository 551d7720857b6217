package soak_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// Each client pauses after a call, which bounds the load.
const (
	askers, askPause    = 3, 10 * time.Millisecond
	writers, writePause = 2, 80 * time.Millisecond
	callTimeout         = time.Minute
)

// call is one call to a replica, and its outcome.
type call struct {
	// trace is the trace id, which the call's audit records repeat.
	trace          string
	replica        *replica
	started, ended time.Time
	err            error
	// mayFail is set if the replica was ending, or the token was meant to be refused.
	mayFail  bool
	revision uint64

	// change is set for a write.
	change *change

	checks      []check
	minRevision uint64
	answers     []bool
	digest      string
}

// perform makes a call and records it.
func (s *soak) perform(c *call, token string, send func(context.Context, *http.Client) error) *call {
	c.trace, c.started = fmt.Sprintf("%032x", s.serials.Add(1)), time.Now()
	// The end of the load does not cancel a call, which would leave its outcome in doubt.
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	c.err = send(ctx, testkit.WithHeader(testkit.WithToken(c.replica.client, token), "Traceparent", "00-"+c.trace+"-0000000000000001-00"))
	c.ended, c.mayFail = time.Now(), c.mayFail || c.replica.ending.Load()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls = append(s.calls, c)
	return c
}

// ask sends a call's checks: one alone, or several in bulk.
func (s *soak) ask(c *call, token string) *call {
	return s.perform(c, token, func(ctx context.Context, client *http.Client) error {
		decisions := authorizationv2connect.NewAuthorizationServiceClient(client, c.replica.URL)
		note := func(result *authzv2.ResourceDecision) {
			c.answers = append(c.answers, result.GetDecision() == authzv2.Decision_DECISION_PERMIT)
		}
		if len(c.checks) == 1 {
			asked := c.checks[0].request()
			reply, err := decisions.GetDecision(ctx, &authzv2.GetDecisionRequest{
				EntityIdentifier: asked.GetEntityIdentifier(), Action: asked.GetAction(), Resource: asked.GetResources()[0], MinRevision: c.minRevision,
			})
			c.revision, c.digest = reply.GetRevision(), reply.GetGuardDigest()
			note(reply.GetDecision())
			return err
		}
		bulk := &authzv2.GetDecisionBulkRequest{MinRevision: c.minRevision}
		for _, q := range c.checks {
			bulk.DecisionRequests = append(bulk.DecisionRequests, q.request())
		}
		reply, err := decisions.GetDecisionBulk(ctx, bulk)
		c.revision, c.digest = reply.GetRevision(), reply.GetGuardDigest()
		for _, answer := range reply.GetDecisionResponses() {
			for _, result := range answer.GetResourceDecisions() {
				note(result)
			}
		}
		return err
	})
}

func (s *soak) askAtRandom(choice *rand.Rand) {
	c := &call{replica: s.slots[choice.IntN(replicas)].Load(), checks: make([]check, []int{1, 1, 1, 8}[choice.IntN(4)])}
	for i := range c.checks {
		c.checks[i] = check{choice.IntN(users), model(choice.IntN(int(models)))}
	}
	written := s.latest.Load()
	if choice.IntN(8) == 0 && written != nil {
		c.minRevision = written.revision
	}
	if s.ask(c, s.token).err != nil {
		s.counters.add(unanswered, 1)
		return
	}
	c.replica.answers.Add(1)
	s.counters.add(map[bool]event{true: askedSingle, false: askedBulk}[len(c.checks) == 1], 1)
	if c.minRevision > 0 && written.replica != c.replica {
		s.counters.add(askedAfterWrite, 1)
	}
}

func (s *soak) writeAtRandom(t *testing.T, choice *rand.Rand) {
	t.Helper()
	s.writing.RLock()
	defer s.writing.RUnlock()
	target := cmp.Or(s.writeTarget.Load(), s.slots[choice.IntN(replicas)].Load())
	next := &change{user: choice.IntN(users)}
	for m := range models {
		next.grants[m] = choice.IntN(3) > 0
	}
	s.write(t, target, next)
}

// write gives a change its serial, and sends it.
func (s *soak) write(t *testing.T, target *replica, next *change) *call {
	t.Helper()
	next.serial = int(s.serials.Add(1))
	c := &call{replica: target, change: next}
	request := c.change.request(t)
	s.perform(c, s.token, func(ctx context.Context, client *http.Client) error {
		reply, err := posternv1connect.NewPolicyServiceClient(client, c.replica.URL).Apply(ctx, request)
		c.revision = reply.GetRevision()
		return err
	})
	if c.err == nil {
		s.latest.Store(c)
		s.counters.add(acknowledged, 1)
	}
	return c
}

// reload changes the guard rules, and waits until an answer comes from the new ones.
func (s *soak) reload(ctx context.Context, t *testing.T) {
	t.Helper()
	digest, err := s.writeRules()
	if err != nil {
		t.Error(err)
	}
	for pause(ctx, 100*time.Millisecond) {
		if s.ask(&call{replica: s.slots[0].Load(), checks: []check{{}}}, s.token).digest == digest { //nolint:contextcheck // see perform
			s.counters.add(reloaded, 1)
			return
		}
	}
}

// underLoad runs work while clients ask, write and reload.
func (s *soak) underLoad(t *testing.T, work func()) {
	t.Helper()
	var clients sync.WaitGroup
	defer clients.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	repeat := func(stream int, rest time.Duration, step func(*rand.Rand)) {
		clients.Go(func() {
			for choice := random(stream); pause(ctx, rest); {
				step(choice)
			}
		})
	}
	for i := range askers {
		repeat(100+i, askPause, s.askAtRandom)
	}
	for i := range writers {
		repeat(200+i, writePause, func(choice *rand.Rand) { s.writeAtRandom(t, choice) })
	}
	repeat(300, 200*time.Millisecond, func(*rand.Rand) { s.reload(ctx, t) })
	work()
}

// awaitProgress waits until writes succeed, and each replica has answered more calls.
func (s *soak) awaitProgress(t *testing.T) {
	t.Helper()
	enough := s.counters.of(acknowledged) + 5
	s.awaitAnswers(t, 0, 1, 2)
	testkit.Eventually(t, "writes are acknowledged", func() bool { return s.counters.of(acknowledged) >= enough })
}

// awaitAnswers waits until the replicas in some slots have each answered more calls, and returns how many.
func (s *soak) awaitAnswers(t *testing.T, slots ...int) (answered int) {
	t.Helper()
	var before [replicas]int64
	for _, slot := range slots {
		before[slot] = s.slots[slot].Load().answers.Load()
	}
	more := func(slot int) int { return int(s.slots[slot].Load().answers.Load() - before[slot]) }
	testkit.Eventually(t, "the replicas answer", func() bool {
		return !slices.ContainsFunc(slots, func(slot int) bool { return more(slot) < 5 })
	})
	for _, slot := range slots {
		answered += more(slot)
	}
	return answered
}

// pause waits, and reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

package e2e_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/servertest"
)

// wantSame fails the test unless the servers reach the revision, and then export the same bytes. It returns those.
func wantSame(t *testing.T, revision uint64, servers ...*server) string {
	t.Helper()
	var exports []string
	for i, server := range servers {
		server.permits(t, "user:anyone", revision)
		exports = append(exports, server.export(t, revision))
		if diff := cmp.Diff(exports[0], exports[i]); diff != "" {
			t.Errorf("the exports differ (-first +number %d):\n%s", i+1, diff)
		}
	}
	return exports[0]
}

func TestThreeReplicasConverge(t *testing.T) {
	t.Parallel()
	const writers, writes = 6, 15
	store := pgtest.Database(t)
	replicas := []*server{start(t, store), start(t, store), start(t, store)}
	revisions := make([]uint64, writers*writes)
	var writing sync.WaitGroup
	for writer := range writers {
		writing.Go(func() {
			name := func(i int) string { return fmt.Sprintf("user:%d-%d", writer, i) }
			for i := range writes {
				// Each write creates, overwrites what all others do, and deletes what went through another replica.
				request := joinTeam(name(i), name(i), "user:contended")
				request.Bundle.Abac = &posternv1.Abac{Namespaces: []*posternv1.Namespace{
					{Name: "example.com", Metadata: &posternv1.Metadata{Labels: map[string]string{"by": name(i)}}},
				}}
				if i%3 == 2 {
					request.Deletes = []*posternv1.ObjectName{{Kind: "entity", Key: name(i - 1)}}
				}
				response, err := replicas[(writer+i)%len(replicas)].policy.Apply(t.Context(), request)
				if err != nil {
					t.Error(err)
				}
				revisions[writer*writes+i] = response.GetRevision()
			}
		})
	}
	writing.Wait()
	slices.Sort(revisions)
	if len(slices.Compact(slices.Clone(revisions))) != len(revisions) || revisions[0] != 1 {
		t.Errorf("the writes were told the revisions %v", revisions)
	}
	// A new replica loads the state that the others reached incrementally.
	exported := wantSame(t, writers*writes, append(replicas, start(t, store))...)
	if got, want := strings.Count(exported, "- id: user:"), writers*writes*2/3+1; got != want {
		t.Errorf("there are %d entities, want %d", got, want)
	}
}

func TestOfTwoRacingWritesThatConflictOneWins(t *testing.T) {
	t.Parallel()
	const attribute = "abac: {attributes: [{namespace: example.com, name: a#, rule: ANY_OF, values: [v]}]}"
	type write struct {
		bundle, deletes string
		createOnly      bool
		refusal         connect.Code
	}
	store := pgtest.Database(t)
	replicas := []*server{start(t, store), start(t, store)}
	revision := replicas[0].apply(t, teams)
	// A # stands for the number of the round.
	for name, test := range map[string]struct {
		before string
		writes [2]write
	}{
		"one key": {writes: [2]write{
			{bundle: "entities: [{id: 'user:#', roles: [a]}]", createOnly: true, refusal: connect.CodeAlreadyExists},
			{bundle: "entities: [{id: 'user:#', roles: [b]}]", createOnly: true, refusal: connect.CodeAlreadyExists},
		}},
		"one address": {writes: [2]write{
			{bundle: "entities: [{id: 'user:a#', email: a#@example.com}]", refusal: connect.CodeAlreadyExists},
			{bundle: "entities: [{id: 'user:b#', email: A#@example.com}]", refusal: connect.CodeAlreadyExists},
		}},
		"a reference and its target": {before: attribute, writes: [2]write{
			{bundle: "{}", deletes: "https://example.com/attr/a#", refusal: connect.CodeFailedPrecondition},
			{
				bundle:  "abac: {subject_mappings: [{name: m#, value: 'https://example.com/attr/a#/value/v', actions: [read], when: [all: [{selector: .a, in: [b]}]]}]}",
				refusal: connect.CodeInvalidArgument,
			},
		}},
	} {
		for round := range 20 {
			number := strings.NewReplacer("#", fmt.Sprintf("%02d", round)).Replace
			if test.before != "" {
				revision = replicas[0].apply(t, number(test.before))
			}
			var errs [2]error
			var racing sync.WaitGroup
			for i, write := range test.writes {
				request := &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, number(write.bundle)), CreateOnly: write.createOnly}
				if write.deletes != "" {
					request.Deletes = []*posternv1.ObjectName{{Kind: "abac.attribute", Key: number(write.deletes)}}
				}
				racing.Go(func() { _, errs[i] = replicas[(round+i)%2].policy.Apply(t.Context(), request) })
			}
			racing.Wait()
			winner := slices.Index(errs[:], nil)
			if winner < 0 {
				t.Fatalf("%s: both were refused: %v", name, errs)
			}
			servertest.WantError(t, errs[1-winner], test.writes[1-winner].refusal, "")
			revision++
		}
		wantSame(t, revision, replicas...)
	}
}

func TestMinRevisionWaitsOnAnotherReplica(t *testing.T) {
	t.Parallel()
	store := pgtest.Database(t)
	writer, reader := start(t, store), start(t, store)
	revision := writer.apply(t, teams)
	never := make(chan error, 1)
	go func() {
		_, err := reader.ask(t.Context(), "user:alice", 1_000_000)
		never <- err
	}()

	answered := make(chan *authzv2.GetDecisionResponse, 1)
	go func() {
		response, _ := reader.ask(t.Context(), "user:alice", revision+1) // A failure is no permit.
		answered <- response
	}()
	select {
	case response := <-answered:
		t.Fatalf("the answer came before the write: %v", response)
	case <-time.After(200 * time.Millisecond):
	}
	writer.write(t, joinTeam("platform", "user:alice"))
	if response := <-answered; response.GetDecision().GetDecision() != authzv2.Decision_DECISION_PERMIT {
		t.Errorf("got %v", response)
	}

	for i := range 20 {
		team := []string{"support", "platform"}[i%2]
		revision, want := writer.write(t, joinTeam(team, "user:alice")), team == "platform"
		if reader.permits(t, "user:alice", revision) != want || writer.permits(t, "user:alice", 0) != want {
			t.Errorf("a decision is from before revision %d", revision)
		}
	}
	servertest.WantError(t, <-never, connect.CodeUnavailable, "min_revision is 1000000")
}

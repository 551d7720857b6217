package following_test

import (
	"context"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestFollowersConvergeThroughKillsAndARestartOfTheDatabase(t *testing.T) {
	t.Parallel()
	c, cluster := newCompany(t), pgtest.Start(t)
	store := cluster.NewDatabase(t)
	a, b := c.startReplica(t, store), c.startReplica(t, store)
	a.push(t, only("v1"))
	services := []*service{c.startService(t, t.TempDir(), a, b), c.startService(t, t.TempDir(), b, a), c.startService(t, t.TempDir(), a, b)}
	wantAll := func(allowed, denied string) {
		t.Helper()
		for i, service := range services {
			if !service.allows(t, allowed) || service.allows(t, denied) || service.readiness(t).Status != http.StatusOK {
				t.Fatalf("service %d does not allow just %s, or is not ready", i, allowed)
			}
		}
	}
	wantAll("v1", "v2")

	// The replica that took the push dies at once, whether or not it has passed it on.
	a.push(t, only("v2"))
	a.kill(t)
	awaitAllowed(t, "v2", services...)
	b.push(t, only("v3"))
	awaitAllowed(t, "v3", services...)

	b.kill(t)
	wantAll("v3", "v2")
	a.start(t)
	a.push(t, only("v4"))
	awaitAllowed(t, "v4", services...)

	b.start(t)
	cluster.Crash(t)
	a.kill(t)
	wantAll("v4", "v3")
	cluster.Start(t)
	last := b.push(t, only("v5"))
	awaitAllowed(t, "v5", services...)
	wantAll("v5", "v4")

	a.start(t)
	for _, replica := range []*replica{a, b} {
		replica.awaitStatus(t, len(services), func(report *posternv1.FollowerReport) bool {
			return report.GetLive().GetGuardDigest() == last.GetGuardDigest()
		})
	}
	for _, service := range services {
		service.wantNeverBack(t)
	}
}

func TestALaggingReplicaTakesNoFollowerBack(t *testing.T) {
	t.Parallel()
	c, store, cache := newCompany(t), pgtest.Database(t), t.TempDir()
	ahead := c.startReplica(t, store)
	ahead.push(t, only("revoked"))
	cutStore, link := relayed(t, store)
	behind := c.startReplica(t, cutStore)
	database := link.pointAt("")

	service := c.startService(t, cache, ahead, behind)
	ahead.push(t, only("v2"))
	awaitAllowed(t, "v2", service)
	ahead.kill(t)
	wantRefusedByTheLaggard := func() {
		t.Helper()
		service.Await(t, `(cannot be followed.*`+regexp.QuoteMeta(behind.url)+`: unavailable)`)
		if service.allows(t, "revoked") || !service.allows(t, "v2") {
			t.Fatal("the service has gone back")
		}
		service.wantNeverBack(t)
	}
	wantRefusedByTheLaggard()

	// The disk remembers how far it had got.
	testkit.Eventually(t, "the rules are on disk", func() bool {
		return strings.Contains(testkit.ReadFile(t, filepath.Join(cache, "notes.rules")), "namespace=v2")
	})
	service.Kill(t)
	service = c.startService(t, cache, behind)
	wantRefusedByTheLaggard()

	link.pointAt(database)
	behind.push(t, only("v3"))
	awaitAllowed(t, "v3", service)
	service.wantNeverBack(t)
}

func TestAServiceStartsFromItsDiskUnlessThatIsDamaged(t *testing.T) {
	t.Parallel()
	c, cache := newCompany(t), t.TempDir()
	server, path := c.startReplica(t, pgtest.Database(t)), filepath.Join(cache, "notes.rules")
	server.push(t, only("v1"))
	service := c.startService(t, cache, server)
	server.push(t, only("v2"))
	awaitAllowed(t, "v2", service)
	service.Stop(t)
	server.kill(t)

	service = c.startService(t, cache, server)
	if !service.allows(t, "v2") || service.allows(t, "v1") || service.readiness(t).Status != http.StatusOK {
		t.Error("the service does not run on the last rules")
	}
	service.Kill(t)

	// The changed rules would still load.
	testkit.WriteFile(t, path, strings.Replace(testkit.ReadFile(t, path), "namespace=v2", "namespace=v9", 1))
	service = c.startService(t, cache, server)
	if service.allows(t, "v2") || service.allows(t, "v9") {
		t.Error("a damaged cache allowed a call")
	}
	if got := service.readiness(t); got.Status != http.StatusServiceUnavailable || !strings.Contains(got.Body, path+" is refused: it is damaged") {
		t.Errorf("its readiness is %+v", got)
	}

	server.start(t)
	awaitAllowed(t, "v2", service)
	testkit.Eventually(t, "the cache is mended", func() bool { return strings.Contains(testkit.ReadFile(t, path), "namespace=v2") })
}

func TestNoCallIsDecidedByTwoVersions(t *testing.T) {
	t.Parallel()
	c, store := newCompany(t), pgtest.Database(t)
	writer, reader := c.startReplica(t, store), c.startReplica(t, store)
	// Each version allows one of two namespaces. One's allows with the other's denies would allow a third.
	version := func(own string) *posternv1.RuleFiles {
		return ruleset.Encode([]casbin.File{
			{Name: "allow.csv", Data: []byte("p, role:staff, probe.*, *, namespace=" + own + ", allow\np, role:staff, probe.*, *, namespace=not-" + own + ", allow\n")},
			{Name: "deny.csv", Data: []byte("p, role:staff, probe.*, *, namespace=not-" + own + ", deny\n")},
		}, "")
	}
	writer.push(t, version("left"))
	service := c.startService(t, t.TempDir(), reader)

	ctx, stop := context.WithCancel(t.Context())
	var callers sync.WaitGroup
	defer callers.Wait()
	defer stop()
	// keepCalling counts the calls that were admitted, each of which must give the values.
	keepCalling := func(then string, first []string, want ...string) *atomic.Int64 {
		request, admitted := &probev1.Request{Namespace: then}, new(atomic.Int64)
		for _, namespace := range first {
			request.Items = append(request.Items, &probev1.Request_Item{Namespace: namespace})
		}
		callers.Go(func() {
			for ctx.Err() == nil {
				reply, err := service.client.UpdateThings(ctx, request)
				switch {
				case ctx.Err() != nil || connect.CodeOf(err) == connect.CodePermissionDenied:
				case err != nil || then == "" || !slices.Equal(reply.GetValues(), want):
					t.Errorf("a call for %s, then for %q, gave %v: %v", slices.Compact(first), then, reply, err)
					stop()
				default:
					admitted.Add(1)
				}
			}
		})
		return admitted
	}
	keepCalling("", append(slices.Repeat([]string{"left"}, 30), "right"))
	keepCalling("", []string{"not-left"})
	acrossAPush := []*atomic.Int64{
		keepCalling("right", []string{"left"}),
		keepCalling("left", []string{"right"}),
		keepCalling("left", []string{"left"}, "authorized", "shown"),
	}
	pushes := 0
	testkit.Eventually(t, "many calls have spanned a push", func() bool {
		writer.push(t, version([]string{"right", "left"}[pushes%2]))
		pushes++
		return t.Failed() || !slices.ContainsFunc(acrossAPush, func(calls *atomic.Int64) bool { return calls.Load() < 15 })
	})
	service.wantNeverBack(t)
}

package following_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/pgtest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// thousandRules returns a version in which every rule differs from those of any other.
func thousandRules(version int) *posternv1.RuleFiles {
	var csv bytes.Buffer
	for i := range 999 {
		fmt.Fprintf(&csv, "p, role:team-%d, probe.*, read, namespace=ns-%d-%d, allow\n", i/5, version, i)
	}
	csv.WriteString("p, role:staff, probe.*, read, namespace=v" + strconv.Itoa(version) + ", allow\n")
	return ruleset.Encode([]casbin.File{{Name: "rules.csv", Data: csv.Bytes()}}, "")
}

// startFleet starts followers that each have their own connections, cache and guard.
func (c *company) startFleet(b *testing.B, server *replica, size int) (fleet []*client.Follower) {
	b.Helper()
	for range size {
		rules := c.follow(b, server, client.WithCacheDir(b.TempDir()))
		c.guard(b, rules, nil)
		fleet = append(fleet, rules)
	}
	server.awaitStatus(b, size, func(report *posternv1.FollowerReport) bool { return len(report.GetMethods()) > 0 })
	return fleet
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// The push goes to one replica, and the followers are on another.
func BenchmarkPushToFollowers(b *testing.B) {
	c, store := newCompany(b), pgtest.Start(b, pgtest.WithFsync()).NewDatabase(b)
	writer, reader := c.startReplica(b, store), c.startReplica(b, store)
	writer.push(b, thousandRules(0))
	fleet := c.startFleet(b, reader, 50)

	folder := b.TempDir()
	write := func(files *posternv1.RuleFiles) {
		testkit.WriteFile(b, filepath.Join(folder, "rules.csv"), files.GetFiles()[0].GetText())
	}
	write(thousandRules(0))
	watcher, err := casbin.Watch(os.DirFS(folder), casbin.WithLogger(slog.New(slog.DiscardHandler)))
	must(b, err)
	defer watcher.Close()

	await := func(source casbin.Source, digest string) {
		for version := source.Current(); version.Policy.Digest() != digest; version = source.Current() {
			<-version.Replaced
		}
	}
	var pushes, reloads []float64
	for version := 1; version <= 9; version++ {
		files, start := thousandRules(version), time.Now()
		digest := writer.push(b, files).GetGuardDigest()
		for _, follower := range fleet {
			await(follower, digest)
		}
		pushes = append(pushes, time.Since(start).Seconds())

		// The reload does not share the machine with the followers' reports.
		reader.awaitStatus(b, len(fleet), nil)
		start = time.Now()
		write(files)
		await(watcher, digest)
		reloads = append(reloads, time.Since(start).Seconds())
	}
	b.Logf("a push takes %.3f s, and at most %.3f s; a reload takes %.3f s", median(pushes), slices.Max(pushes), median(reloads))
	testkit.AtMost(b, "push/reload", median(pushes)/median(reloads), 1.0/3)
}

func BenchmarkFollowersDecision(b *testing.B) {
	c := newCompany(b)
	server, files := c.startReplica(b, pgtest.Database(b)), thousandRules(0)
	server.push(b, files)
	follower := c.follow(b, server)
	local, err := ruleset.Parse(files)
	must(b, err)

	b.Run("decision", func(b *testing.B) {
		request := casbin.Request{ResourceType: "probe.thing", Action: "read", Dimensions: map[string]string{"namespace": "v0"}}
		decide := func(source casbin.Source) func() {
			return func() {
				if !source.Current().Policy.Enforce([]string{"user:alice", "role:staff"}, request).Allowed {
					b.Fatal("denied")
				}
			}
		}
		testkit.AtMost(b, "follower/local", testkit.Ratio(decide(follower), decide(local)), 1.1)
	})

	// A call has no network to hide behind here. The follower's side also pays for sending its records.
	b.Run("call", func(b *testing.B) {
		body, err := proto.Marshal(&probev1.Request{Namespace: "v0"})
		must(b, err)
		calls := func(source casbin.Source) func() {
			file, err := audit.OpenFile(filepath.Join(b.TempDir(), "audit.log"))
			must(b, err)
			b.Cleanup(func() { _ = file.Close() })
			handler := c.guard(b, source, nil, interceptor.WithAudit(file)).handler
			return func() {
				for range 500 {
					request := httptest.NewRequestWithContext(b.Context(), http.MethodPost, probev1connect.ProbeGetThingProcedure, bytes.NewReader(body))
					request.Header = http.Header{"Authorization": {"Bearer " + c.alice}, "Content-Type": {"application/proto"}}
					reply := httptest.NewRecorder()
					if handler.ServeHTTP(reply, request); reply.Code != http.StatusOK {
						b.Fatal(reply.Body)
					}
				}
			}
		}
		testkit.AtMost(b, "follower/local", testkit.TotalRatio(calls(follower), calls(local)), 1.1)
	})
}

// Three servers idle side by side, and what each sends to its database is counted.
func BenchmarkIdleFollowers(b *testing.B) {
	c := newCompany(b)
	var links []*relay
	for _, size := range []int{0, 1, 50} {
		store, link := relayed(b, pgtest.Database(b))
		server := c.startReplica(b, store)
		server.push(b, thousandRules(0))
		c.startFleet(b, server, size)
		links = append(links, link)
	}
	time.Sleep(time.Second)
	for _, link := range links {
		link.requests.Store(0)
	}
	time.Sleep(30 * time.Second)
	none, one, fifty := links[0].requests.Load(), links[1].requests.Load(), links[2].requests.Load()
	b.Logf("requests to the store in 30 s: %d with no follower, %d with one, %d with 50", none, one, fifty)
	// One request more for each follower would double it.
	testkit.AtMost(b, "requests-with-50/with-1", float64(fifty)/float64(one), 1.1)
}

package following_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/test/clitest"
	"github.com/postern-authz/postern/internal/test/issuertest"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1"
	"github.com/postern-authz/postern/internal/test/probe/gen/probev1/probev1connect"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// company is an issuer, with a token for the server and one for the services.
type company struct {
	issuer       *issuertest.Issuer
	admin, alice string
}

func newCompany(tb testing.TB) *company {
	tb.Helper()
	issuer := issuertest.Start(tb)
	return &company{issuer: issuer, admin: issuer.Token(tb, "operator", "admin"), alice: issuer.Token(tb, "alice", "staff")}
}

// replica is a server process, at an address that it keeps when it is started again.
type replica struct {
	process           *clitest.Process
	front             *relay
	url, flags, store string
	audit             string
	sets              posternv1connect.RuleSetServiceClient
	followers         posternv1connect.FollowerServiceClient
}

func (c *company) startReplica(tb testing.TB, store string) *replica {
	tb.Helper()
	r := &replica{front: newRelay(tb), store: store, audit: filepath.Join(tb.TempDir(), "audit.log")}
	r.url, r.flags = "http://"+r.front.address, "--audience postern --issuer "+c.issuer.URL()+" --audit "+r.audit
	admin := testkit.WithToken(&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, c.admin)
	r.sets, r.followers = posternv1connect.NewRuleSetServiceClient(admin, r.url), posternv1connect.NewFollowerServiceClient(admin, r.url)
	r.start(tb)
	return r
}

func (r *replica) start(tb testing.TB) {
	tb.Helper()
	r.process = clitest.Serve(tb, r.flags, "POSTERN_STORE="+r.store)
	testkit.Eventually(tb, "the server is ready", func() bool {
		return testkit.Fetch(tb, http.DefaultClient, http.MethodGet, r.process.URL+"/healthz", "").Status == http.StatusOK
	})
	r.front.pointAt(strings.TrimPrefix(r.process.URL, "http://"))
}

func (r *replica) kill(tb testing.TB) {
	tb.Helper()
	r.process.Kill(tb)
	r.front.pointAt("")
}

// only returns rules that let staff into just these namespaces.
func only(namespaces ...string) *posternv1.RuleFiles {
	var csv strings.Builder
	for _, namespace := range namespaces {
		fmt.Fprintf(&csv, "p, role:staff, probe.*, *, namespace=%s, allow\n", namespace)
	}
	return ruleset.Encode([]casbin.File{{Name: "rules.csv", Data: []byte(csv.String())}}, "")
}

// push makes files the live version of the set "notes". It waits for a database that is coming back.
func (r *replica) push(tb testing.TB, files *posternv1.RuleFiles) *posternv1.RuleSetVersion {
	tb.Helper()
	var response *posternv1.PushRuleSetResponse
	var err error
	testkit.Eventually(tb, "the server takes a push", func() bool {
		response, err = r.sets.PushRuleSet(tb.Context(), &posternv1.PushRuleSetRequest{Name: "notes", Files: files})
		return connect.CodeOf(err) != connect.CodeUnavailable
	})
	must(tb, err)
	return response.GetChange().GetRuleSet().GetLive()
}

// awaitStatus waits until the server lists so many followers, all connected, current and as wanted.
func (r *replica) awaitStatus(tb testing.TB, count int, wanted func(*posternv1.FollowerReport) bool) (listed []*posternv1.Follower) {
	tb.Helper()
	testkit.Eventually(tb, "the status is as wanted", func() bool {
		response, err := r.followers.ListFollowers(tb.Context(), &posternv1.ListFollowersRequest{RuleSet: "notes", WithMethods: true})
		listed = response.GetFollowers()
		return err == nil && len(listed) == count && !slices.ContainsFunc(listed, func(follower *posternv1.Follower) bool {
			return !follower.GetConnected() || follower.GetBehind() || (wanted != nil && !wanted(follower.GetReport()))
		})
	})
	return listed
}

// service is a process of [serveProbe], with a client that calls it as alice.
type service struct {
	*clitest.Process

	client probev1connect.ProbeClient
}

func (c *company) startService(tb testing.TB, cache string, replicas ...*replica) *service {
	tb.Helper()
	var urls []string
	for _, replica := range replicas {
		urls = append(urls, replica.url)
	}
	self, err := os.Executable()
	must(tb, err)
	process := &clitest.Process{Cmd: exec.CommandContext(tb.Context(), self)} //nolint:gosec // It is the test binary.
	process.Stderr, process.Env = process, append(os.Environ(),
		"FOLLOW_SERVERS="+strings.Join(urls, " "), "FOLLOW_TOKEN="+c.admin, "FOLLOW_CACHE="+cache, "FOLLOW_ISSUER="+c.issuer.URL())
	must(tb, process.Start())
	tb.Cleanup(func() {
		_ = process.Wait() // It has been killed.
		if printed := process.Printed(); tb.Failed() || strings.Contains(printed, "WARNING: DATA RACE") {
			tb.Errorf("a service printed:\n%.8000s", printed)
		}
	})
	process.URL = "http://" + process.Await(tb, `listening on (\S+)\n`)
	return &service{process, probev1connect.NewProbeClient(testkit.WithToken(http.DefaultClient, c.alice), process.URL)}
}

func (s *service) allows(tb testing.TB, namespace string) bool {
	tb.Helper()
	_, err := s.client.GetThing(tb.Context(), &probev1.Request{Namespace: namespace})
	if err != nil && connect.CodeOf(err) != connect.CodePermissionDenied {
		tb.Fatal(err)
	}
	return err == nil
}

func (s *service) readiness(tb testing.TB) testkit.Reply {
	tb.Helper()
	return testkit.Fetch(tb, http.DefaultClient, http.MethodGet, s.URL+"/ready", "")
}

// awaitAllowed waits until each service lets alice into a namespace.
func awaitAllowed(tb testing.TB, namespace string, services ...*service) {
	tb.Helper()
	for _, service := range services {
		testkit.Eventually(tb, "a service allows "+namespace, func() bool { return service.allows(tb, namespace) })
	}
}

var loadedVersion = regexp.MustCompile(`policy loaded.* version=(\d+)`)

// wantNeverBack fails the test if the service has put an older version in force after a newer one.
func (s *service) wantNeverBack(tb testing.TB) {
	tb.Helper()
	var numbers []int
	for _, match := range loadedVersion.FindAllStringSubmatch(s.Printed(), -1) {
		number, _ := strconv.Atoi(match[1])
		numbers = append(numbers, number)
	}
	if len(numbers) == 0 || !slices.IsSorted(numbers) {
		tb.Errorf("a service loaded the versions %v", numbers)
	}
}

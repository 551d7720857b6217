package service_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// watch returns a function that describes the next message of a watch.
func watch(t *testing.T, server *servertest.Server, role string, after *uint64) func() string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute) // A message that never comes fails the test.
	t.Cleanup(cancel)
	stream, err := server.Policy(t, role).Watch(ctx, &posternv1.WatchRequest{AfterRevision: after})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = stream.Close() })
	return func() string {
		if !stream.Receive() {
			return connect.CodeOf(stream.Err()).String()
		}
		words := []string{strconv.FormatUint(stream.Msg().GetRevision(), 10)}
		for _, mapping := range stream.Msg().GetBundle().GetAbac().GetSubjectMappings() {
			words = append(words, "+"+mapping.GetName())
		}
		for _, policy := range stream.Msg().GetBundle().GetApps().GetPolicies() {
			words = append(words, "+"+policy.GetName())
		}
		for _, deleted := range stream.Msg().GetDeletes() {
			words = append(words, "-"+deleted.GetKey())
		}
		return strings.Join(words, " ")
	}
}

func wantNext(t *testing.T, next func() string, want ...string) {
	t.Helper()
	for _, text := range want {
		if got := next(); got != text {
			t.Fatalf("got %q, want %q", got, text)
		}
	}
}

func putMapping(t *testing.T, server *servertest.Server, name, value string) {
	t.Helper()
	server.Apply(t, "abac: {subject_mappings: [{name: "+name+", value: '"+value+"', actions: [read], "+always+"}]}")
}

func TestWatchShowsOnlyWhatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	confined := watch(t, server, "hr-admin", nil)
	wantNext(t, confined, "1")
	putMapping(t, server, "theirs", large)
	putMapping(t, server, "ours", junior)
	putMapping(t, server, "ours", large)
	wantNext(t, confined, "3 +ours", "4 -ours")
	wantNext(t, watch(t, server, "admin", new(uint64(1))), "1", "2 +theirs", "3 +ours", "4 +ours")

	// A server that has just started has none of that history.
	restarted := servertest.Start(t, nil, servertest.WithStore(server.Store))
	wantNext(t, watch(t, restarted, "admin", new(uint64(1))), "out_of_range")
	wantNext(t, watch(t, restarted, "admin", new(uint64(4))), "4")
}

func TestWatchPlacesAnObjectByItsOwnRevision(t *testing.T) {
	t.Parallel()
	const (
		rules = "p, role:admin, *, *, *, allow\np, role:unknown, policy.revision, read, *, allow\n" +
			"p, role:wiki, apps.policy, read, application=wiki, allow\np, role:shop, apps.policy, read, application=shop, allow\n" +
			"p, role:north, iam.principal, read, organization=north, allow\np, role:north, iam.policy, read, organization=north, allow\n"
		tenant = "apps: {tenants: [{name: t, resource_types: [{name: page}], applications: [{name: wiki}, {name: shop}], %s}]}\n"
		page   = "resources: [{name: home, type: page, application: %s}]"
		policy = ", policies: [{name: p, effect: ALLOW, actions: [read], resources: [home]}]"
		north  = "iam: {organizations: [{id: north}], accounts: [{id: '1', organization: north}], principals: [{id: 'user:a', account: '1', policies: [all]}], " +
			"policies: [{name: all, document: {Statement: {Effect: Allow, Action: '*', Resource: '*'}}}]}"
	)
	server := servertest.Start(t, servertest.Files{"rules.csv": rules}, servertest.WithStore(servertest.NewSQLite(t)))
	for _, objects := range []string{
		fmt.Sprintf(tenant, fmt.Sprintf(page, "wiki")+policy) + north,
		fmt.Sprintf(tenant, ""),
		fmt.Sprintf(tenant, fmt.Sprintf(page, "shop")),
		fmt.Sprintf(tenant, fmt.Sprintf(page, "shop")+strings.Replace(policy, "name: p", "name: q", 1)),
	} {
		if _, err := server.Policy(t, "admin").Apply(t.Context(), &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, objects), Prune: true}); err != nil {
			t.Fatal(err)
		}
	}
	start := new(uint64(0))
	wantNext(t, watch(t, server, "wiki", start), "0", "1 +p", "2 -t/p")
	wantNext(t, watch(t, server, "shop", start), "0", "4 +q")
	wantNext(t, watch(t, server, "north", start), "0", "1", "2 -all -user:a")
}

func TestWatchFollowsAFolder(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, files)
	next := watch(t, server, "admin", nil)
	wantNext(t, next, "1")
	testkit.WriteFile(t, filepath.Join(server.Dir, "policy.yaml"), strings.Replace(bundle, "name: tidy", "name: neat", 1))
	wantNext(t, next, "2 +neat -tidy")
}

// listen returns a function that reads the next block of an event stream.
func listen(t *testing.T, server *servertest.Server, lastID string) func() string {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL+"/api/v1/events/stream", nil)
	request.Header.Set("Last-Event-ID", lastID)
	response, err := server.As(t, "auditor").Do(request)
	if err != nil || response.Header.Get("Content-Type") != "text/event-stream" {
		t.Fatalf("got %v, %v", response, err)
	}
	t.Cleanup(func() { _ = response.Body.Close() })
	lines := bufio.NewScanner(response.Body)
	return func() string {
		var block []string
		for lines.Scan() && lines.Text() != "" {
			block = append(block, lines.Text())
		}
		return strings.Join(block, "|")
	}
}

func TestVersionAndEvents(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	// current returns the id and the event of the version in force.
	current := func(revision int) (id, event string) {
		t.Helper()
		body := strings.TrimSpace(testkit.Fetch(t, server.As(t, "auditor"), http.MethodGet, server.URL+"/api/v1/policy-version", "").Body)
		var version struct {
			Version int    `json:"version"`
			Digest  string `json:"policy_digest"`
		}
		if err := json.Unmarshal([]byte(body), &version); err != nil || version.Version != revision || version.Digest == "" {
			t.Fatalf("got %s, want version %d", body, revision)
		}
		id = fmt.Sprintf("%d-%s", revision, version.Digest)
		return id, "id: " + id + "|event: policy.changed|data: " + body
	}
	firstID, _ := current(1)
	next := listen(t, server, "")
	wantNext(t, next, "id: "+firstID)

	putMapping(t, server, "new", junior)
	secondID, second := current(2)
	wantNext(t, next, second)
	wantNext(t, listen(t, server, firstID), ": connected", second)

	upToDate := listen(t, server, secondID)
	testkit.WriteFile(t, filepath.Join(server.Dir, "rules.csv"), adminRules+"g, role:a, role:b")
	reloaded := next()
	if id, event := current(2); id == secondID || reloaded != event {
		t.Errorf("after a reload, got %s", reloaded)
	}
	wantNext(t, upToDate, ": connected", reloaded)

	for _, path := range []string{"/api/v1/policy-version", "/api/v1/events/stream"} {
		anonymous, rightless := testkit.Fetch(t, server.Client, http.MethodGet, server.URL+path, ""), testkit.Fetch(t, server.As(t), http.MethodGet, server.URL+path, "")
		if anonymous.Status != http.StatusUnauthorized || rightless.Status != http.StatusForbidden {
			t.Errorf("%s answers %d and %d", path, anonymous.Status, rightless.Status)
		}
	}
	if err := server.Stop(); err != nil || next() != "" {
		t.Errorf("shutdown with listeners: %v", err)
	}
}

func TestVersionTellsFoldersApartAcrossARestart(t *testing.T) {
	t.Parallel()
	// restart returns a new server on a bundle, with its version and its event id.
	restart := func(text string) (server *servertest.Server, version, id string) {
		t.Helper()
		server = servertest.Start(t, servertest.Files{"rules.csv": adminRules, "policy.yaml": text})
		version = testkit.Fetch(t, server.As(t, "auditor"), http.MethodGet, server.URL+"/api/v1/policy-version", "").Body
		return server, strings.TrimSpace(version), strings.TrimPrefix(listen(t, server, "")(), "id: ")
	}
	_, version, id := restart("entities: [{id: 'user:a', roles: [editor], claims: {x: 1, y: 2}}, {id: 'user:b'}]")
	_, sameVersion, sameID := restart("# Reordered.\nentities: [{id: 'user:b'}, {id: 'user:a', claims: {y: 2, x: 1}, roles: [editor]}]")
	if sameVersion != version || sameID != id {
		t.Errorf("one policy is both %s and %s", version, sameVersion)
	}
	revoked, newVersion, newID := restart("entities: [{id: 'user:a', roles: [viewer], claims: {x: 1, y: 2}}, {id: 'user:b'}]")
	if newVersion == version || newID == id {
		t.Fatalf("two policies are both %s, with the id %s", version, id)
	}
	wantNext(t, listen(t, revoked, id), ": connected", "id: "+newID+"|event: policy.changed|data: "+newVersion)
}

func TestWatcherThatNeverReadsBlocksNoWrite(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	wantNext(t, watch(t, server, "admin", nil), "1")
	listen(t, server, "")
	// This is far more than the connection's buffers take.
	for i := range 12 {
		server.Apply(t, fmt.Sprintf("entities: [{id: 'user:%d', claims: {text: %s}}]", i, strings.Repeat("a", 1<<20)))
	}
	if got := len(export(t, server.Policy(t, "admin")).GetEntities()); got != 13 {
		t.Errorf("the export, in parts, has %d entities", got)
	}
}

package relations_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const (
	small, large    = 10_000, 1_000_000
	tuplesPerTenant = 1000
)

// tenants returns count tuples. Each tenant has 2 organizations, 20 projects, 600 devices, 20 groups and 317 users.
func tenants(count int) []string {
	var tuples []string
	for t := range count / tuplesPerTenant {
		add := func(count, per int, format string) {
			for i := range count {
				tuples = append(tuples, fmt.Sprintf(format, t, i, i%per))
			}
		}
		add(2, 1, "organization:org-%[1]d-%[2]d#tenant@tenant:tenant-%[1]d")
		add(20, 2, "project:project-%[1]d-%[2]d#organization@organization:org-%[1]d-%[3]d")
		add(600, 20, "device:device-%[1]d-%[2]d#project@project:project-%[1]d-%[3]d")
		add(317, 20, "group:group-%[1]d-%[3]d#member@user:user-%[1]d-%[2]d@example.com")
		add(20, 20, "project:project-%[1]d-%[2]d#writer@group:group-%[1]d-%[3]d#member")
		add(20, 4, "group:division-%[1]d-%[3]d#member@group:group-%[1]d-%[2]d#member")
		add(20, 4, "project:project-%[1]d-%[2]d#reader@group:division-%[1]d-%[3]d#member")
		add(1, 1, "tenant:tenant-%[1]d#admin@role:admin-%[1]d-%[2]d#assignee")
	}
	return tuples
}

// compile reads the tuples from a file, so that the snapshot has their positions too.
func compile(b *testing.B, tuples []string) *snapshot.Snapshot {
	b.Helper()
	file := source.File{Name: "policy.json", Data: []byte(`{"relations": {"tuples": [` + "\n\"" + strings.Join(tuples, "\",\n\"") + `"]}}`)}
	current, _, err := snapshot.Compile(bundle.Folder{Bundles: []source.File{file}}, snapshot.Options{})
	if err != nil {
		b.Fatal(err)
	}
	return current
}

// asking returns a function that decides the next of many questions. They must not all have one answer.
func asking(b *testing.B, current *snapshot.Snapshot, question func(i int) (subject, object string)) func() {
	b.Helper()
	const count = 1 << 15
	var subjects, objects [count]string
	next, allowed := 0, 0
	ask := func() {
		next = (next + 1) % count
		chain := []*model.Subject{directory.ResolveName(current.Directory, subjects[next])}
		if current.Decide(chain, &model.Question{Action: "reader"}, new(relations.Resource(objects[next]))).Allowed {
			allowed++
		}
	}
	for i := range count {
		subjects[i], objects[i] = question(i * 7919)
	}
	for range count {
		ask()
	}
	if allowed < count/10 || allowed > count*9/10 {
		b.Fatalf("%d of %d questions are allowed", allowed, count)
	}
	return ask
}

func tenantChecks(b *testing.B, current *snapshot.Snapshot, size int) func() {
	b.Helper()
	return asking(b, current, func(i int) (string, string) {
		tenant := i / 7 % (size / tuplesPerTenant)
		return fmt.Sprintf("user:user-%d-%d@example.com", tenant, i%317), fmt.Sprintf("device:device-%d-%d", tenant, i%600)
	})
}

// writing returns a function that makes a snapshot with one more tuple.
func writing(b *testing.B, current *snapshot.Snapshot, format string) func() {
	b.Helper()
	next := 0
	return func() {
		next++
		result, err := current.Catalog.Apply(drafts("", fmt.Sprintf(format, next%10, next*7919%100_000)), nil)
		if err != nil || len(result.Changes) != 1 {
			b.Fatal(result.Changes, err)
		}
		current.With(result)
	}
}

// listing returns a function that lists a user's 150 devices, and the 79 or 80 readers of one.
func listing(b *testing.B, current *snapshot.Snapshot, size int) func() {
	b.Helper()
	next := 0
	return func() {
		next += 7919
		tenant := next % (size / tuplesPerTenant)
		objects, _ := checker(b, relations.From(current.Catalog), fmt.Sprintf("user:user-%d-%d@example.com", tenant, next%317)).Objects("device", "reader", "")
		listed, _ := relations.From(current.Catalog).Subjects(fmt.Sprintf("device:device-%d-%d", tenant, next%600), "reader", "user")
		if devices, users := slices.Collect(objects), slices.Collect(listed.Members("")); len(devices) != 150 || len(users) < 79 {
			b.Fatalf("got %d devices and %d users", len(devices), len(users))
		}
	}
}

func BenchmarkLargePolicy(b *testing.B) {
	few, many := compile(b, tenants(small)), compile(b, tenants(large))
	const write = "project:project-%d-0#reader@user:new-%d"
	testkit.AtMost(b, "check-1M/10k", testkit.Ratio(tenantChecks(b, many, large), tenantChecks(b, few, small)), 3)
	testkit.AtMost(b, "list-1M/10k", testkit.Ratio(listing(b, many, large), listing(b, few, small)), 3)
	testkit.AtMost(b, "write-1M/10k", testkit.Ratio(writing(b, many, write), writing(b, few, write)), 3)
}

// BenchmarkWideObject compares an object that has 100,000 grants among 1,000,000 tuples with one that has 100 among 10,000.
func BenchmarkWideObject(b *testing.B) {
	wide := func(size, grants int) *snapshot.Snapshot {
		return compile(b, slices.Concat(tenants(size-4*grants), numbered(grants, "project:users#reader@user:u{n}"),
			numbered(grants, "project:groups#reader@group:g{n}#member"), numbered(grants, "group:g{n}#member@user:u{n}"), numbered(grants, "group:g{n}#member@user:joiner")))
	}
	few, many := wide(small, 100), wide(large, 100_000)
	for _, object := range []string{"users", "groups"} {
		checks := func(current *snapshot.Snapshot, grants int) func() {
			return asking(b, current, func(i int) (string, string) { return fmt.Sprintf("user:u%d", i%(2*grants)), "project:" + object })
		}
		testkit.AtMost(b, object+"-100k/100", testkit.Ratio(checks(many, 100_000), checks(few, 100)), 3)
	}
	joiner := func(current *snapshot.Snapshot, grants int) func() {
		next := 0
		return func() {
			next += 7919
			joined := checker(b, relations.From(current.Catalog), "user:joiner")
			if !joined.Check(fmt.Sprintf("group:g%d", next%grants), "member").Allowed || joined.Check(fmt.Sprintf("device:device-%d-%d", next%9, next%600), "reader").Allowed {
				b.Fatal("wrong answer")
			}
		}
	}
	testkit.AtMost(b, "memberships-100k/100", testkit.Ratio(joiner(many, 100_000), joiner(few, 100)), 3)
	const write = "project:users#reader@user:u%[2]d-%[1]d"
	testkit.AtMost(b, "write-100k/100", testkit.Ratio(writing(b, many, write), writing(b, few, write)), 3)
}

func BenchmarkHeapPerTuple(b *testing.B) {
	for unit, tuples := range map[string]func() []string{
		"B/tuple": func() []string { return tenants(large) },
		// The worst case: no object or subject is in two tuples.
		"B/unrelated-tuple": func() []string { return numbered(large, "project:project-{n}#reader@user:user-{n}") },
	} {
		before := testkit.LiveBytes()
		current := compile(b, tuples())
		testkit.AtMost(b, unit, (testkit.LiveBytes()-before)/large, 300)
		runtime.KeepAlive(current)
	}
}

func BenchmarkCheck(b *testing.B) {
	ask := tenantChecks(b, compile(b, tenants(small)), small)
	for b.Loop() {
		ask()
	}
}

func BenchmarkMillionNestedGroups(b *testing.B) {
	policy := relations.From(apply(b, catalog.Empty, drafts("", nested(large)...)))
	for b.Loop() {
		if !checker(b, policy, "user:alice").Explain("project:p", "reader").Allowed {
			b.Fatal("denied")
		}
	}
}

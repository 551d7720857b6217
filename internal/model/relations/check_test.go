package relations_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/relations"
)

// numbered fills in a format with each number below count, and the one after it.
func numbered(count int, format string) []string {
	texts := make([]string, count)
	for i := range texts {
		texts[i] = strings.ReplaceAll(strings.ReplaceAll(format, "{n}", strconv.Itoa(i)), "{n+1}", strconv.Itoa(i+1))
	}
	return texts
}

func nested(depth int) []string {
	return append(numbered(depth, "group:{n}#member@group:{n+1}#member"), fmt.Sprintf("group:%d#member@user:alice", depth), "project:p#reader@group:0#member")
}

func TestDeepGroupsResolve(t *testing.T) {
	t.Parallel()
	policy := build(t, "", nested(10_000)...)
	got := checker(t, policy, "user:alice").Explain("project:p", "reader")
	if !got.Allowed || len(got.Path) != 50 || got.Path[0] != "group:10000#member@user:alice" || got.Path[25] != "... 9953 more tuples" || got.Path[49] != got.Rule {
		t.Errorf("got %+v", got)
	}
	groups, _ := checker(t, policy, "user:alice").Objects("group", "member", "")
	listed, _ := policy.Subjects("project:p", "reader", "user")
	if count, members := len(slices.Collect(groups)), slices.Collect(listed.Members("")); count != 10_001 || len(members) != 1 || allows(t, policy, "project:p#reader@user:bob") {
		t.Errorf("got %d groups and the members %v", count, members)
	}
}

func TestWorkIsThatOfTheSmallerSide(t *testing.T) {
	t.Parallel()
	const many = 2000
	diamonds := slices.Concat(numbered(100, "group:{n}#member@group:l{n}#member"), numbered(100, "group:{n}#member@group:r{n}#member"),
		numbered(100, "group:l{n}#member@group:{n+1}#member"), numbered(100, "group:r{n}#member@group:{n+1}#member"),
		[]string{"group:100#member@group:0#member", "doc:d#viewer@group:0#member"})
	wide := numbered(many, "doc:d#viewer@group:{n}#member")
	tree := []string{"doc:d#viewer@group:0#member"}
	for i := 1; i < many; i++ {
		tree = append(tree, fmt.Sprintf("group:%d#member@group:%d#member", (i-1)/2, i))
	}
	for name, test := range map[string]struct {
		tuples  []string
		allowed bool
		work    int
	}{
		"diamonds in a cycle":             {append(slices.Clip(diamonds), "group:100#member@user:a"), true, 700},
		"many groups on the object":       {append(slices.Clip(wide), "group:999#member@user:a"), true, 10},
		"and the subject in none":         {wide, false, 10},
		"and in one with many grants":     {slices.Concat(wide, numbered(many, "doc:{n}#viewer@group:999#member"), []string{"group:999#member@user:a"}), true, 10},
		"a tree of groups":                {append(slices.Clip(tree), "group:1999#member@user:a"), true, 60},
		"the subject in many groups":      {append(numbered(many, "group:{n}#member@user:a"), wide[:40]...), true, 70},
		"and the object has none of them": {append(numbered(many, "group:x{n}#member@user:a"), wide[:40]...), false, 70},
		"many excluded teams":             {append(numbered(many, "doc:d#banned@doc:{n}#team"), "doc:d#viewer@user:a", "doc:x#team@user:a"), true, 10},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			model := documents("team: [user]", "banned: [doc#team]", "viewer: [user, group#member] but not banned")
			checks := checker(t, build(t, model, test.tuples...), "user:a")
			if got := checks.Check("doc:d", "viewer"); got.Allowed != test.allowed || checks.Work() > test.work {
				t.Errorf("got %s after %d steps, want %t within %d", got.Code, checks.Work(), test.allowed, test.work)
			}
		})
	}
}

func TestExplain(t *testing.T) {
	t.Parallel()
	policy := build(t, documents("parent: [doc]", "banned: [user, group#member]", "paid: [user]",
		"viewer: [user, user:*, group#member] or viewer from parent", "open: viewer but not banned", "buy: viewer and paid"), strings.Fields(`
		doc:page#parent@doc:book doc:book#viewer@group:all#member group:all#member@group:dev#member group:dev#member@user:a group:dev#member@user:b
		doc:page#banned@user:b doc:page#paid@user:b doc:free#viewer@user:* doc:free#banned@group:loop#member group:loop#member@group:loop#member`)...)
	for question, want := range map[string][]string{
		"doc:page#open@user:a": {
			"doc:book#viewer@group:all#member",
			"group:dev#member@user:a", "group:all#member@group:dev#member", "doc:book#viewer@group:all#member", "doc:page#parent@doc:book",
		},
		"doc:page#buy@user:b": {
			"doc:book#viewer@group:all#member",
			"group:dev#member@user:b", "group:all#member@group:dev#member", "doc:book#viewer@group:all#member", "doc:page#parent@doc:book", "doc:page#paid@user:b",
		},
		"doc:free#viewer@user:z": {"doc:free#viewer@user:*", "doc:free#viewer@user:*"},
		"doc:page#viewer@user:z": {
			"doc#viewer: [user, user:*, group#member] or viewer from parent",
			"no tuples lead to the subject from doc:page#viewer, doc:book#viewer, group:all#member, group:dev#member",
		},
		"doc:page#buy@user:a":  {"doc#buy: viewer and paid", `on doc:page the subject has "viewer", but "and" also needs "paid"`},
		"doc:page#open@user:b": {"doc:page#banned@user:b", `on doc:page the subject has "viewer", but also "banned", which "but not" excludes`},
		"doc:free#open@user:a": {
			"doc#open: viewer but not banned",
			`on doc:free the subject has "viewer", but "banned" leads into a cycle of tuples, which under "but not" denies`,
		},
	} {
		asked := parse(t, question)
		answer := checker(t, policy, asked.Subject).Explain(asked.Object, asked.Relation)
		var got []string
		if answer.Allowed {
			got = append([]string{answer.Rule}, answer.Path...)
		}
		for _, miss := range answer.Nearest {
			got = append(got, miss.Rule, miss.Missed)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", question, diff)
		}
	}
}

func TestEveryoneComesWithItsExceptions(t *testing.T) {
	t.Parallel()
	policy := build(t, documents("base: [user, user:*]", "banned: [user, user:*, group#member]", "paid: [user]",
		"open: base but not banned", "buy: base and paid", "pardoned: base but not (banned but not paid)"), strings.Fields(`
		doc:d#base@user:* doc:d#base@user:a doc:d#banned@group:g#member group:g#member@user:b doc:d#banned@user:c doc:d#paid@user:c
		doc:shut#base@user:* doc:shut#banned@user:* doc:shut#paid@user:a`)...)
	for userset, want := range map[string]string{
		"doc:d#open":        "true [{user:a false} {user:b true} {user:c true}]",
		"doc:d#buy":         "false [{user:c false}]",
		"doc:d#pardoned":    "true [{user:a false} {user:b true} {user:c false}]",
		"doc:shut#open":     "false []",
		"doc:shut#pardoned": "false [{user:a false}]",
	} {
		object, relation, _ := strings.Cut(userset, "#")
		listed, err := policy.Subjects(object, relation, "user")
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(listed.Everyone, slices.Collect(listed.Members(""))); got != want {
			t.Errorf("%s: got %s, want %s", userset, got, want)
		}
	}
}

func TestMalformedQuestions(t *testing.T) {
	t.Parallel()
	policy := new(relations.Policy)
	for _, test := range [][3]string{
		{"org:x", "admin", `no type "org"; it has application, device`},
		{"project:x", "owner", `no relation "owner"; it has admin`},
		{"project:x", "", "no relation"},
		{"project:x", "*", "no relation"},
		{"project:*", "admin", "must be one object"},
		{"project", "admin", "not type:id"},
		{"project:x#admin", "admin", "starts a relation"},
		{"project:" + strings.Repeat("x", 2000), "admin", "limit of 1024 bytes"},
	} {
		if got := checker(t, policy, "user:a").Check(test[0], test[1]); got.Allowed || got.Code != decision.InvalidResource || !strings.Contains(got.Detail, test[2]) {
			t.Errorf("%.30s, %s: got %+v", test[0], test[1], got)
		}
	}
}

func TestPrincipalIsOneObject(t *testing.T) {
	t.Parallel()
	builtin, own := new(relations.Policy), build(t, header+"type client\n")
	for policy, want := range map[*relations.Policy]string{builtin: "service_account:ci", own: "client:ci"} {
		if got, err := policy.Principal("client:ci"); got != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	}
	for principal, want := range map[string]string{"user:*": "one subject", "user:bob#admin": "starts a relation", "": "not type:id"} {
		_, err := builtin.Principal(principal)
		wantError(t, err, want)
	}
}

func TestTuplesOfAnObject(t *testing.T) {
	t.Parallel()
	stored := strings.Fields("doc:d#view@group:g#member doc:d#view@user:a doc:d#view@user:b doc:d#view@user:* doc:d#viewer@user:a")
	policy := build(t, documents("view: [user, user:*, group#member]", "viewer: [user]"), append(stored, "doc:e#view@user:a")...)
	for relation, want := range map[string][]string{"": stored, "view": stored[:4], "viewer": stored[4:], "vie": nil} {
		var after relations.Tuple
		for i := 0; i <= len(want); i++ {
			var got []string
			for tuple := range policy.Tuples("doc:d", relation, after) {
				got = append(got, tuple.String())
			}
			if !slices.Equal(got, want[i:]) {
				t.Fatalf("%q after %v: got %v, want %v", relation, after, got, want[i:])
			}
			if got != nil {
				after = parse(t, got[0])
			}
		}
	}
}

func TestEachObjectInAChainOfParentsHasItsOwnGrant(t *testing.T) {
	t.Parallel()
	tuples := []string{"doc:50#viewer@user:a", "doc:100#viewer@user:a"}
	for i := range 100 {
		tuples = append(tuples, fmt.Sprintf("doc:%d#parent@doc:%d", i, i+1))
	}
	checks := checker(t, build(t, documents("parent: [doc]", "viewer: [user] or viewer from parent"), tuples...), "user:a")
	for _, i := range []int{20, 0, 30, 50, 51, 99, 1} {
		if got, want := checks.Check(fmt.Sprint("doc:", i), "viewer").Rule, tuples[i/51]; got != want {
			t.Errorf("doc:%d has the rule %q, want %q", i, got, want)
		}
	}
}

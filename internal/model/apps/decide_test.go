package apps_test

import (
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/apps"
)

func TestDecide(t *testing.T) {
	t.Parallel()
	const (
		alice    = `{id: "user:alice", policies: [p]}`
		readWiki = `effect: ALLOW, actions: [read], applications: [wiki]`
	)
	for name, test := range map[string]struct {
		subjects, policies, more string
		want                     answers
	}{
		"a link to an application covers all in it, for the policy's actions": {
			subjects: alice, policies: `{name: p, ` + readWiki + `}`,
			want: answers{
				"user:alice read home": "ALLOWED p direct", "user:alice read faq page": "ALLOWED p direct",
				"user:alice edit home": "NO_MATCH", "user:alice Read home": "NO_MATCH", "user:alice read march": "NO_MATCH",
			},
		},
		"an agent's role both grants and fences in": {
			subjects: `{id: "agent:scribe", roles: [bot]}`, more: `roles: [{name: bot, policies: [draft-pages, hands-off]}]`,
			policies: `{name: draft-pages, effect: ALLOW, actions: [read, edit], resources: [faq, march]},
      {name: hands-off, effect: DENY, priority: 100, actions: ["*"], resources: [home]}`,
			want: answers{
				"agent:scribe edit faq": "ALLOWED draft-pages role", "agent:scribe edit home": "EXPLICIT_DENY hands-off role",
				"agent:scribe print faq": "NO_MATCH", "user:scribe edit faq": "UNKNOWN_SUBJECT",
			},
		},
		"a draft neither allows nor denies": {
			subjects: alice,
			policies: `{name: p, ` + readWiki + `}, {name: half-done, effect: ALLOW, everyone: true, actions: ["*"]},
      {name: veto, effect: DENY, priority: 100, everyone: true, actions: ["*"]}, {name: blank, effect: DENY}`,
			want: answers{"user:alice read home": "ALLOWED p direct", "user:alice edit home": "NO_MATCH"},
		},
		"one link brings a draft to life": {
			subjects: alice,
			policies: `{name: p, ` + readWiki + `}, {name: veto, effect: DENY, priority: 100, everyone: true, actions: ["*"], resources: [home]}`,
			want:     answers{"user:alice read home": "EXPLICIT_DENY veto everyone", "user:alice read faq": "ALLOWED p direct"},
		},
		"one role serves two applications, with other actions in each": {
			subjects: `{id: "user:alice", roles: [clerk]}`, more: `roles: [{name: clerk, policies: [p, books]}]`,
			policies: `{name: p, ` + readWiki + `}, {name: books, effect: ALLOW, actions: [read, edit], applications: [ledger]}`,
			want:     answers{"user:alice edit march": "ALLOWED books role", "user:alice read home": "ALLOWED p role", "user:alice edit home": "NO_MATCH"},
		},
		"links to applications and to resources add up": {
			subjects: alice, policies: `{name: p, ` + readWiki + `, resources: [march]}`,
			want: answers{"user:alice read faq": "ALLOWED p direct", "user:alice read march": "ALLOWED p direct", "user:alice read april": "NO_MATCH"},
		},
		"one policy may span applications": {
			subjects: alice, policies: `{name: p, effect: ALLOW, actions: [read], applications: [wiki, ledger]}`,
			want: answers{"user:alice read faq": "ALLOWED p direct", "user:alice read april": "ALLOWED p direct"},
		},
		"a DENY is linked as an ALLOW is": {
			subjects: alice,
			policies: `{name: p, effect: ALLOW, actions: ["*"], tenant_wide: true}, {name: one, effect: DENY, everyone: true, actions: [read], resources: [home]},
      {name: app, effect: DENY, everyone: true, actions: [edit], applications: [wiki]}, {name: all, effect: DENY, everyone: true, actions: [print], tenant_wide: true}`,
			want: answers{
				"user:alice read home": "EXPLICIT_DENY one everyone", "user:alice read faq": "ALLOWED p direct",
				"user:alice edit faq": "EXPLICIT_DENY app everyone", "user:alice edit march": "ALLOWED p direct",
				"user:alice print march": "EXPLICIT_DENY all everyone",
			},
		},
		"the highest priority wins, and a DENY wins a tie": {
			subjects: `{id: "user:alice", policies: [p, below, level, zero]}`,
			policies: `{name: p, effect: ALLOW, actions: [read, edit], tenant_wide: true}, {name: below, effect: DENY, priority: 49, actions: [read], tenant_wide: true},
      {name: level, effect: deny, priority: 50, actions: [edit], tenant_wide: true}, {name: zero, effect: DENY, priority: 0, actions: ["*"], tenant_wide: true}`,
			want: answers{"user:alice read home": "ALLOWED p direct", "user:alice edit home": "EXPLICIT_DENY level direct", "user:alice print home": "EXPLICIT_DENY zero direct"},
		},
		"what is soft-deleted is not there": {
			subjects: `{id: "user:alice", policies: [p], deleted: true}, {id: "user:bob", roles: [old], groups: [gone], policies: [off]}, {id: "user:carol", policies: [p, veto]}`,
			more:     "roles: [{name: old, policies: [p], deleted: true}, {name: live, policies: [p]}]\n    groups: [{name: gone, policies: [p], roles: [live], deleted: true}]",
			policies: `{name: p, ` + readWiki + `}, {name: off, ` + readWiki + `, everyone: true, deleted: true}, {name: veto, effect: DENY, actions: [read], tenant_wide: true, deleted: true}`,
			want:     answers{"user:alice read home": "UNKNOWN_SUBJECT", "user:bob read home": "NO_MATCH", "user:carol read home": "ALLOWED p direct"},
		},
		"an action may be named before any type has it": {
			subjects: alice, policies: `{name: p, effect: ALLOW, actions: [countersign], applications: [ledger]}`,
			want: answers{"user:alice countersign march": "ALLOWED p direct"},
		},
		"associations neither grant nor confine": {
			subjects: `{id: "user:alice", roles: [r], applications: [ledger]}`, more: `roles: [{name: r, policies: [p], applications: [ledger]}]`,
			policies: `{name: p, ` + readWiki + `}`,
			want:     answers{"user:alice read home": "ALLOWED p role", "user:alice read march": "NO_MATCH"},
		},
		"names have no hierarchy, but a condition can give them one": {
			subjects: `{id: "user:alice", policies: [p, under]}`,
			policies: `{name: p, effect: ALLOW, actions: [read], resources: [home]},
      {name: under, effect: ALLOW, actions: [edit], applications: [wiki], condition: "resource.id.startsWith('home/')"}`,
			want: answers{"user:alice read home/1 comment": "NO_MATCH", "user:alice edit home/1 comment": "ALLOWED under direct", "user:alice edit faq/1 comment": "NO_MATCH"},
		},
		"the access path is the shortest": {
			subjects: `{id: "user:a", policies: [p], roles: [r], groups: [g]}, {id: "user:b", roles: [r], groups: [g]}, {id: "user:c", groups: [g]}, {id: "user:d"}`,
			more:     "roles: [{name: r, policies: [p]}]\n    groups: [{name: g, roles: [r]}]",
			policies: `{name: p, ` + readWiki + `, everyone: true}`,
			want: answers{
				"user:a read home": "ALLOWED p direct", "user:b read home": "ALLOWED p role", "user:c read home": "ALLOWED p group",
				"user:d read home": "ALLOWED p everyone", "user:e read home": "UNKNOWN_SUBJECT",
			},
		},
		"what is unknown or malformed": {
			subjects: alice, policies: `{name: p, effect: ALLOW, actions: ["*"], tenant_wide: true}`,
			want: answers{
				"user:alice read new comment": "ALLOWED p direct", "user:alice read new": "UNKNOWN_RESOURCE", "user:alice read new page": "UNKNOWN_RESOURCE",
				"user:alice read home comment": "ALLOWED p direct", "user:alice read home other": "UNKNOWN_RESOURCE", "user:nobody read new": "UNKNOWN_RESOURCE", "user:alice read  comment": "INVALID_RESOURCE",
				"user:alice * home": "INVALID_RESOURCE", "user:alice re* home": "INVALID_RESOURCE", "user:alice  home": "INVALID_RESOURCE", " read home": "INVALID_SUBJECT",
				"user:alice read " + strings.Repeat("n", 1025) + " comment": "INVALID_RESOURCE",
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test.want.check(t, load(t, acme("subjects: ["+test.subjects+"]", "policies: ["+test.policies+"]", test.more)), noon)
		})
	}
}

func TestConditionGatesADeny(t *testing.T) {
	t.Parallel()
	policy := load(t, acme(`subjects: [{id: "user:bob", policies: [p]}]`, `policies: [{name: p, effect: ALLOW, actions: [read], resources: [home, faq]},
      {name: night, effect: DENY, priority: 80, everyone: true, actions: ["*"], applications: [wiki], condition: "now.getHours() >= 18"}]`))
	answers{"user:bob read home": "ALLOWED p direct"}.check(t, policy, noon)
	answers{"user:bob read home": "EXPLICIT_DENY night everyone"}.check(t, policy, noon.Add(9*time.Hour))
	answers{"user:bob read home": "ALLOWED p direct"}.check(t, policy, noon.In(time.FixedZone("the server's", 9*3600)))
}

func TestTenantsNeverSeeEachOther(t *testing.T) {
	t.Parallel()
	policy := load(t, acme(`subjects: [{id: "user:alice", roles: [r]}]`, `roles: [{name: r, policies: [p]}]`, `policies: [{name: p, effect: ALLOW}]`)+`
  - name: zenith
    resource_types: [{name: page}]
    applications: [{name: wiki}]
    resources: [{name: home, type: page, application: wiki}, {name: plans, type: page, application: wiki}]
    subjects: [{id: "user:bob"}]
    roles: [{name: r, policies: [p]}]
    policies: [{name: p, effect: ALLOW, actions: ["*"], tenant_wide: true, everyone: true}]`)
	answers{"user:alice read home": "NO_MATCH", "user:alice read plans": "UNKNOWN_RESOURCE", "user:bob read home": "UNKNOWN_SUBJECT"}.check(t, policy, noon)
	question := parseRequest("user:bob read home")
	for tenant, want := range map[string]string{"zenith": "ALLOWED p everyone", "Zenith": "UNKNOWN_RESOURCE", "*": "UNKNOWN_RESOURCE", "": "INVALID_RESOURCE"} {
		question.resource.Tenant = tenant
		if got := summary(question.decide(policy)); got != want {
			t.Errorf("in %q: got %s, want %s", tenant, got, want)
		}
	}
}

func TestExplain(t *testing.T) {
	t.Parallel()
	policy := load(t, acme(`subjects: [{id: "user:alice", groups: [staff], policies: [mine, unlinked]}]`,
		`groups: [{name: staff, roles: [reader]}]`, `roles: [{name: reader, policies: [reads]}]`, `policies:
    - {name: reads, effect: ALLOW, actions: [read], applications: [wiki]}
    - {name: mine, effect: ALLOW, actions: [edit], resources: [home], condition: "resource.attributes.size > 5"}
    - {name: theirs, effect: ALLOW, priority: 60, actions: [edit], applications: [wiki]}
    - {name: unlinked, effect: ALLOW, actions: [print]}
    - {name: never, effect: DENY, priority: 70, everyone: true, actions: [shred], tenant_wide: true}`))
	for text, want := range map[string][]string{
		"user:alice read home":   {"user:alice", "group staff", "role reader", "policy reads (ALLOW, priority 50)", "application wiki", "resource home"},
		"user:alice shred march": {"user:alice", "everyone", "policy never (DENY, priority 70)", "tenant acme", "resource march"},
		"user:alice edit home":   {"acme/mine: its condition is false", "acme/theirs: it is not assigned to the subject", "acme/reads: it does not list the action"},
		"user:alice print march": {
			"acme/unlinked: it is a draft", "acme/mine: it does not list the action; it is not linked to the resource",
			"acme/reads: it does not list the action; it is not linked to the resource",
		},
	} {
		question := parseRequest(text)
		if plain := question.decide(policy); plain.Path != nil || plain.Nearest != nil {
			t.Errorf("%s is explained unasked", text)
		}
		question.Explain = true
		answer := question.decide(policy)
		got := answer.Path
		for _, miss := range answer.Nearest {
			got = append(got, miss.Object.Key+": "+miss.Missed)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", text, diff)
		}
	}
}

func TestEmptyPolicyDenies(t *testing.T) {
	t.Parallel()
	question := parseRequest("user:alice read home")
	if got := question.decide(apps.Definition.Empty); got.Allowed || got.Code != decision.UnknownResource {
		t.Errorf("got %+v", got)
	}
}

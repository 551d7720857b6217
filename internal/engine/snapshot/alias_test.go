package snapshot_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
)

// onBothNames runs a test for each name of a service account, in a policy about OWN and OTHER.
func onBothNames(t *testing.T, objects string, test func(policy *snapshot.Snapshot, subject *model.Subject)) {
	t.Helper()
	for own, other := range map[string]string{"user:7": "client:7", "client:7": "user:7"} {
		policy := compile(t, "", strings.NewReplacer("OWN", own, "OTHER", other).Replace(objects))
		test(policy, directory.ResolveClaims(policy.Directory, model.Subject{Principal: own, ClientID: "7"}))
	}
}

func TestSCPsAndBoundariesReachASecondName(t *testing.T) {
	t.Parallel()
	onBothNames(t, `
iam:
  accounts: [{id: a}, {id: b, scps: [no-deleting]}]
  policies:
    - {name: all, document: {Statement: [{Effect: Allow, Action: "files:*", Resource: "*"}]}}
    - {name: no-deleting, document: {Statement: [{Effect: Allow, Action: ["files:Read", "files:Write", "files:List"], Resource: "*"}]}}
    - {name: reading, document: {Statement: [{Effect: Allow, Action: ["files:Read", "files:Delete"], Resource: "*"}]}}
  principals:
    - {id: "OWN", account: a, policies: [all]}
    - {id: "OTHER", account: b, boundary: reading}
`, func(policy *snapshot.Snapshot, subject *model.Subject) {
		resource := iam.Resource("frn:a:files:x")
		for action, want := range map[string]decision.Code{"files:Read": decision.Allowed, "files:Write": decision.BoundaryDeny, "files:Delete": decision.SCPDeny} {
			got := policy.Decide([]*model.Subject{subject}, &model.Question{Action: action}, &resource)
			if got.Code != want {
				t.Errorf("%s, %s: got %+v, want %s", subject.Principal, action, got, want)
			}
		}
	})
}

func TestButNotReachesASecondName(t *testing.T) {
	t.Parallel()
	objects := `
relations:
  model: |
    model
      schema 1.1
    type user
    type client
    type group
      relations
        define member: [user, client]
    type doc
      relations
        define pardoned: [user, client]
        define blocked: [user, client, group#member] but not pardoned
        define viewer: [user, client] but not blocked
  tuples:
    - doc:others#viewer@OTHER
    - doc:direct#blocked@OTHER
    - doc:group#blocked@group:z#member
    - doc:many#blocked@group:z#member
    - group:z#member@OTHER
    - doc:own#blocked@group:y#member
    - group:y#member@OWN
    - doc:pardoned#blocked@OWN
    - doc:pardoned#pardoned@OTHER
`
	var more strings.Builder
	for _, doc := range []string{"open", "direct", "group", "many", "own", "pardoned"} {
		fmt.Fprintf(&more, "    - doc:%s#viewer@OWN\n", doc)
	}
	// So many that the search goes on from the subject's side.
	for i := range 40 {
		for _, doc := range []string{"open", "many", "own"} {
			fmt.Fprintf(&more, "    - doc:%s#blocked@group:g%d#member\n", doc, i)
		}
	}
	onBothNames(t, objects+more.String(), func(policy *snapshot.Snapshot, subject *model.Subject) {
		for _, doc := range []string{"open", "others", "direct", "group", "many", "own", "pardoned"} {
			for _, explain := range []bool{false, true} {
				resource := relations.Resource("doc:" + doc)
				got := policy.Decide([]*model.Subject{subject}, &model.Question{Action: "viewer", Explain: explain}, &resource)
				if got.Allowed != (doc == "open") {
					t.Errorf("%s, %s: got %+v", subject.Principal, doc, got)
				}
				if explain && doc == "direct" && (len(got.Nearest) == 0 || got.Nearest[0].Rule != "doc:direct#blocked@"+subject.Alias.Principal) {
					t.Errorf("%s: the explanation is %+v", subject.Principal, got.Nearest)
				}
			}
		}
		among := relations.Resource("")
		among.Type = "doc"
		listed, err := policy.ListResources(subject, &model.Question{Action: "viewer"}, among, false, paging.Page{})
		if err != nil || !slices.Equal(listed.Names, []string{"doc:open"}) {
			t.Errorf("%s: listed %v, %v", subject.Principal, listed.Names, err)
		}
	})
}

func TestDeniesReachAnAddressThatIsTheUserClaim(t *testing.T) {
	t.Parallel()
	const address = "job@project.iam.gserviceaccount.com"
	policy := compile(t, "p, role:unknown, doc, *, *, allow\np, client:"+address+", doc, read, *, deny", "")
	for _, client := range []string{address, "7"} {
		subject := directory.ResolveClaims(policy.Directory, model.Subject{Principal: "user:" + address, ClientID: client})
		resource := guard.Resource("doc", nil)
		got := policy.Decide([]*model.Subject{subject}, &model.Question{Action: "read"}, &resource)
		if got.Code != decision.ExplicitDeny {
			t.Errorf("through the client %s: got %+v", client, got)
		}
	}
}

package grants_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

var rules = servertest.Files{"rules.csv": `
p, role:admin, *, *, *, allow
p, role:staff, relations.grant, *, *, allow
p, role:projects, relations.grant, *, type=project, allow
p, role:viewer, relations.grant, read, *, allow
p, role:adder, relations.grant, write, *, allow
`}

// Each user is named after its relations.
const tuples = `
relations:
  tuples:
    - tenant:acme#admin@user:root
    - tenant:acme#writer@user:writer
    - tenant:acme#user_create@user:recruiter
    - tenant:evil#admin@user:rival
    - organization:eng#tenant@tenant:acme
    - organization:ops#tenant@tenant:acme
    - organization:lair#tenant@tenant:evil
    - organization:lair#admin@user:owner
    - project:web#organization@organization:eng
    - project:web#admin@user:owner
    - project:web#set_iam_policy@user:granter
    - project:web#reader@user:granter
    - project:web#get_iam_policy@user:auditor
    - project:web#reader@group:unborn#member
    - project:web#writer@user:subject
    - device:phone#project@project:web
    - tag:front#project@project:web
    - group:dev#tenant@tenant:acme
    - group:dev#member@user:member
    - group:dev#membership_create@user:inviter
    - group:dev#writer@user:manager
    - group:gang#admin@user:inviter
    - role:support#tenant@tenant:acme
    - role:support#policy_writer@user:granter
    - role:support#writer@user:granter
    - role:support#assignee@user:granter
`

const ownModel = `
relations:
  model: |
    model
      schema 1.1
    type user
    type folder
      relations
        define parent: [folder]
        define admin: [user] or admin from parent
        define set_iam_policy: [user] or admin
        define get_iam_policy: set_iam_policy
        define blocked: [user]
        define reader: [user, user:*] or admin
        define view: reader but not blocked
    type note
      relations
        define admin: [user]
        define reader: [user] or admin
  tuples:
    - folder:a#admin@user:root
    - folder:b#admin@user:root
    - folder:a#set_iam_policy@user:granter
    - folder:a#reader@user:granter
    - folder:a#blocked@user:granter
    - note:n#admin@user:root
`

func start(t *testing.T, bundle string, options ...func(*service.Config)) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, rules, append(options, servertest.WithStore(servertest.NewSQLite(t)))...)
	server.Apply(t, bundle)
	return server
}

// step is a call and its outcome. In the body, single quotes stand for double ones.
type step struct {
	// user may be followed by a slash and a role in place of staff.
	user, method, body string
	// want is the start of an error, or the reply without its revision.
	want string
}

const denied = "permission_denied: permission denied (decision ID)"

var decisionID = regexp.MustCompile(`decision [^)]+`)

func (s step) call(t *testing.T, server *servertest.Server) string {
	t.Helper()
	user, role, hasRole := strings.Cut(s.user, "/")
	if !hasRole {
		role = "staff"
	}
	client := testkit.WithToken(server.Client, server.Issuer.Token(t, user, role))
	reply := testkit.Fetch(t, client, http.MethodPost, server.URL+"/postern.v1.GrantService/"+s.method, strings.ReplaceAll(s.body, "'", `"`))
	var fields map[string]any
	if err := json.Unmarshal([]byte(reply.Body), &fields); err != nil {
		t.Fatalf("%v in %s", err, reply.Body)
	}
	if reply.Status != http.StatusOK {
		return decisionID.ReplaceAllString(fmt.Sprintf("%s: %s", fields["code"], fields["message"]), "decision ID")
	}
	delete(fields, "revision")
	text, err := json.Marshal(fields)
	if err != nil {
		t.Fatal(err)
	}
	return strings.ReplaceAll(string(text), `"`, "'")
}

func run(t *testing.T, server *servertest.Server, steps ...step) {
	t.Helper()
	for _, s := range steps {
		if got := s.call(t, server); !strings.HasPrefix(got, s.want) {
			t.Errorf("%s calls %s %.300s\n got %s\nwant %s", s.user, s.method, s.body, got, s.want)
		}
	}
}

func grant(object, relation, subject string) string {
	return fmt.Sprintf("{'object': '%s', 'grants': [{'relation': '%s', 'subject': '%s'}]}", object, relation, subject)
}

// stored returns the tuples that hold a text, and the revision.
func stored(t *testing.T, server *servertest.Server, search string) ([]string, uint64) {
	t.Helper()
	list, err := server.Policy(t, "admin").List(t.Context(), &posternv1.ListRequest{Kind: "relations.tuple", Search: search})
	if err != nil {
		t.Fatal(err)
	}
	return list.GetKeys(), list.GetRevision()
}

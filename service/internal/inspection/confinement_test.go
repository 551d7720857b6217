package inspection_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/testing/protocmp"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// allReplies returns the replies to all that a confined caller can ask.
func allReplies(t *testing.T, client posternv1connect.InspectionServiceClient) map[string]proto.Message {
	t.Helper()
	replies := map[string]proto.Message{
		"status":   status(t, client),
		"findings": must(client.ListFindings(t.Context(), new(posternv1.ListFindingsRequest)))(t),
	}
	for model, resource := range map[string]string{
		"guard": "docs.page", "abac": "https://hidden.example.com/reg_res/hidden/value/hidden",
		"iam": "frn:hidden:hidden:it", "relations": "group:hidden", "apps": "hidden",
	} {
		for part := posternv1.SuggestRequest_PART_SUBJECT; part <= posternv1.SuggestRequest_PART_TYPE; part++ {
			for _, request := range []*posternv1.SuggestRequest{{}, {Tenant: "hidden", Resource: resource}} {
				request.Model, request.Part = model, part
				replies[fmt.Sprint(model, part, request.GetResource())] = must(client.Suggest(t.Context(), request))(t)
			}
		}
	}
	return replies
}

func TestWhatACallerMayNotReadChangesNoReply(t *testing.T) {
	t.Parallel()
	files := folder(t)
	with := servertest.Start(t, files)
	// The account's SCP is the one object of that file which it may read.
	files["hidden.yaml"] = "iam: {policies: [{name: further-limits, document: {Statement: [{Effect: Deny, Action: '*', Resource: '*'}]}}]}"
	files["rules.csv"] = strings.NewReplacer("docs.", "other.", "alice", "bob", "editor", "writer", "Secret, allow", "Open, allow").Replace(files["rules.csv"])
	without := servertest.Start(t, files)
	for _, role := range []string{"hr", "acme", "wiki", "production", "projects", "revision", "auditor", "admin"} {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			diff := cmp.Diff(allReplies(t, inspect(t, without, role)), allReplies(t, inspect(t, with, role)),
				protocmp.Transform(), protocmp.IgnoreFields(new(posternv1.GetStatusResponse), "guard_digest"))
			if (diff != "") != (role == "admin") {
				t.Errorf("only an admin should see a difference, and this is what %s sees:\n%s", role, diff)
			}
		})
	}
}

func TestStatusCountsWhatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	for role, want := range map[string]string{
		"hr":       "abac.namespace=1 abac.attribute=1 abac.action=0 abac.condition_set=0 abac.subject_mapping=1 abac.registered_resource=1 abac.obligation=0",
		"acme":     "apps.tenant=1 apps.resource_type=2 apps.application=2 apps.resource=2 apps.policy=3 apps.role=0 apps.group=0 apps.subject=2",
		"projects": "relations.tuple=2",
		"rules":    "rules=17",
		"revision": "",
		"auditor":  "",
	} {
		reply := status(t, inspect(t, server, role))
		var got []string
		for _, kind := range reply.GetKinds() {
			got = append(got, fmt.Sprintf("%s=%d", kind.GetName(), kind.GetCount()))
		}
		if reply.Rules != nil {
			got = append(got, fmt.Sprintf("rules=%d", reply.GetRules()))
		}
		wantTexts(t, got, strings.Fields(want)...)
		wantTexts(t, append(reply.GetCallerRoles(), reply.GetCaller()), role, "user:caller")
	}
}

func TestEachMethodNeedsItsRight(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	for role, want := range map[string]string{
		"editor":   "",
		"hr":       "GetStatus ListFindings Suggest",
		"revision": "GetStatus ListFindings Suggest",
		"rules":    "GetStatus ListFindings Suggest ListRules GetMatrix",
		"auditor":  "GetStatus ListFindings Suggest WatchDecisions",
	} {
		client, ctx := inspect(t, server, role), t.Context()
		var admitted []string
		collect := func(method string) func(any, error) {
			return func(_ any, err error) {
				if err == nil {
					admitted = append(admitted, method)
				} else {
					servertest.WantError(t, err, connect.CodePermissionDenied, "permission denied")
				}
			}
		}
		collect("GetStatus")(client.GetStatus(ctx, new(posternv1.GetStatusRequest)))
		collect("ListFindings")(client.ListFindings(ctx, new(posternv1.ListFindingsRequest)))
		collect("Suggest")(client.Suggest(ctx, &posternv1.SuggestRequest{Model: "guard", Part: posternv1.SuggestRequest_PART_ROLE}))
		collect("ListRules")(client.ListRules(ctx, new(posternv1.ListRulesRequest)))
		collect("GetMatrix")(client.GetMatrix(ctx, new(posternv1.GetMatrixRequest)))
		stream := must(client.WatchDecisions(ctx, new(posternv1.WatchDecisionsRequest)))(t)
		collect("WatchDecisions")(stream.Receive(), stream.Err())
		_ = stream.Close()
		wantTexts(t, admitted, strings.Fields(want)...)
	}
}

func TestOnlyAReaderOfEverythingGetsTheReloadError(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	testkit.WriteFile(t, filepath.Join(server.Dir, "broken.yaml"), "hidden_key: 1")
	testkit.Eventually(t, "the reload fails", func() bool { return server.ReloadErr() != nil })
	for _, role := range []string{"admin", "almost", "rules", "hr", "revision"} {
		reply := status(t, inspect(t, server, role))
		if text := reply.GetReloadError(); !reply.GetReloadFailed() || (text != "") != (role == "admin") || (text != "" && !strings.Contains(text, "hidden_key")) {
			t.Errorf("%s gets %v", role, reply)
		}
	}
}

func TestListFiltersByTenant(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, folder(t))
	for _, test := range []struct{ role, kind, tenant, want string }{
		{"admin", "apps.resource", "acme", "acme/home acme/march"},
		{"admin", "apps.resource", "acm", ""},
		{"admin", "apps.tenant", "hidden", "hidden"},
		{"wiki", "apps.resource", "acme", "acme/home"},
		{"acme", "apps.resource", "hidden", ""},
	} {
		reply := must(server.Policy(t, test.role).List(t.Context(), &posternv1.ListRequest{Kind: test.kind, Tenant: test.tenant}))(t)
		wantTexts(t, reply.GetKeys(), strings.Fields(test.want)...)
		if reply.GetTotal() != uint64(len(reply.GetKeys())) {
			t.Errorf("%v: the total is %d", test, reply.GetTotal())
		}
	}
	_, err := server.Policy(t, "admin").List(t.Context(), &posternv1.ListRequest{Kind: "iam.account", Tenant: "acme"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "tenant filters only")
}

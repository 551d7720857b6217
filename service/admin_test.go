package service_test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/audit"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service"
)

const adminRules = `p, role:admin, *, *, *, allow
p, role:hr-admin, policy.*, *, namespace=hr.io, allow
p, role:fin-admin, policy.*, *, namespace=finance.com, allow
p, role:hr-writer, policy.*, write, namespace=hr.io, allow
p, role:auditor, policy.*, read, *, allow
p, role:no-secrets, policy.*, *, attribute=secret, deny
`

const (
	junior = "https://hr.io/attr/grade/value/junior"
	large  = "https://finance.com/attr/budget/value/large"
	always = "when: [{all: [{selector: .a, in: [b]}]}]"
)

const twoNamespaces = `
entities: [{id: "user:alice"}]
abac:
  namespaces: [{name: hr.io}, {name: finance.com}]
  attributes:
    - {namespace: hr.io, name: grade, rule: HIERARCHY, values: [senior, junior, intern], inactive_values: [intern]}
    - {namespace: hr.io, name: secret, rule: ANY_OF}
    - {namespace: finance.com, name: budget, rule: ANY_OF, values: [large]}
  condition_sets:
    - {name: own, namespace: hr.io, ` + always + `}
    - {name: lent, namespace: hr.io, ` + always + `}
    - {name: global, ` + always + `}
  subject_mappings:
    - {name: juniors, value: "` + junior + `", actions: [read], condition_set: own}
    - {name: spenders, value: "` + large + `", actions: [read], condition_set: lent}
`

func startStored(t *testing.T, options ...func(*service.Config)) *servertest.Server {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": adminRules}, append(options, servertest.WithStore(servertest.NewSQLite(t)))...)
	server.Apply(t, twoNamespaces)
	return server
}

// change returns a request that puts the abac objects, if any, and deletes each "kind key".
func change(t *testing.T, objects string, deletes ...string) *posternv1.ApplyRequest {
	t.Helper()
	request := new(posternv1.ApplyRequest)
	if objects != "" {
		request.Bundle = servertest.Bundle(t, "abac: {"+objects+"}")
	}
	for _, name := range deletes {
		kind, key, _ := strings.Cut(name, " ")
		request.Deletes = append(request.Deletes, &posternv1.ObjectName{Kind: "abac." + kind, Key: key})
	}
	return request
}

func changesOf(response *posternv1.ApplyResponse) string {
	lines := []string{fmt.Sprintf("revision %d, %d unchanged", response.GetRevision(), response.GetUnchanged())}
	for _, made := range response.GetChanges() {
		lines = append(lines, strings.TrimSpace(fmt.Sprint(made.GetOperation(), " ", made.GetObject().GetKey(), " ", strings.Join(made.GetFields(), ","))))
	}
	return strings.ReplaceAll(strings.Join(lines, "; "), "OPERATION_", "")
}

func export(t *testing.T, client posternv1connect.PolicyServiceClient) *posternv1.Bundle {
	t.Helper()
	stream, err := client.Export(t.Context(), &posternv1.ExportRequest{})
	if err != nil {
		t.Fatal(err)
	}
	defer stream.Close()
	whole := new(posternv1.Bundle)
	for stream.Receive() {
		proto.Merge(whole, stream.Msg().GetBundle())
	}
	if err := stream.Err(); err != nil {
		t.Fatal(err)
	}
	return whole
}

func TestApplyReportsWhatItChanges(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	if got := changesOf(server.Apply(t, twoNamespaces)); got != "revision 1, 11 unchanged" {
		t.Errorf("applying the same again: %s", got)
	}
	client := server.Policy(t, "admin")
	request := change(t, "namespaces: [{name: New.org}, {name: hr.io}], attributes: [{namespace: hr.io, name: secret, rule: ALL_OF, values: [a]}]", "subject_mapping juniors")
	const changes = ", 1 unchanged; DELETE juniors; CREATE new.org; UPDATE https://hr.io/attr/secret rule,values"
	for _, revision := range []string{"revision 1", "revision 2"} {
		request.DryRun, request.ExpectedRevision = revision == "revision 1", new(uint64(1))
		if got, err := client.Apply(t.Context(), request); changesOf(got) != revision+changes {
			t.Errorf("got %s, %v", changesOf(got), err)
		}
	}
}

func TestWriteIsVisibleWhenItReturns(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	written := server.Apply(t, `entities: [{id: "user:zoe", claims: {a: b}}]`)
	got, err := v2(t, server, "admin").GetDecision(t.Context(), single(t, chain(user("zoe")), "read", values(junior)))
	if got.GetDecision().GetReason().GetCode() != "ALLOWED" || got.GetRevision() != written.GetRevision() {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestRefusedWriteChangesNothing(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	client := server.Policy(t, "admin")
	before := export(t, client)
	unknownField := change(t, "namespaces: [{name: b.org}]")
	unknownField.GetBundle().GetAbac().GetNamespaces()[0].ProtoReflect().SetUnknown([]byte{0x48, 1})
	takenID := before.GetAbac().GetNamespaces()[0].GetMetadata().GetId()
	for text, test := range map[string]struct {
		request *posternv1.ApplyRequest
		code    connect.Code
	}{
		`abac.attribute "https://hr.io/attr/a": rule:`: {change(t, "attributes: [{namespace: hr.io, name: a, rule: SOME}]"), connect.CodeInvalidArgument},
		`the namespace "b.org" is not defined`:         {change(t, "attributes: [{namespace: b.org, name: a, rule: ANY_OF}]"), connect.CodeInvalidArgument},
		"defined twice":                                {change(t, "namespaces: [{name: b.org}, {name: B.org}]"), connect.CodeAlreadyExists},
		"already belongs to":                           {change(t, "namespaces: [{name: b.org, metadata: {id: "+takenID+"}}]"), connect.CodeAlreadyExists},
		`still used by abac.subject_mapping "juniors"`: {change(t, "", "attribute HTTPS://HR.io/attr/grade"), connect.CodeFailedPrecondition},
		`there is no abac.namespace "b.org"`:           {change(t, "", "namespace b.org"), connect.CodeNotFound},
		"the kinds are":                                {change(t, "", "namespaces hr.io"), connect.CodeInvalidArgument},
		"does not know":                                {unknownField, connect.CodeInvalidArgument},
		"so that an export can be applied":             {change(t, "namespaces: [{name: b.org, metadata: {labels: {a: "+strings.Repeat("a", 3<<20)+"}}}]"), connect.CodeResourceExhausted},
		"is at revision 1":                             {&posternv1.ApplyRequest{ExpectedRevision: new(uint64(0))}, connect.CodeAborted},
		`"hr.io" exists already`:                       {&posternv1.ApplyRequest{Bundle: change(t, "namespaces: [{name: hr.io}]").GetBundle(), CreateOnly: true}, connect.CodeAlreadyExists},
	} {
		proto.Merge(test.request, change(t, "actions: [{name: harmless}]"))
		_, err := client.Apply(t.Context(), test.request)
		servertest.WantError(t, err, test.code, text)
	}
	for body, status := range map[string]int{
		`{"bundle": {"abac": {"namespaces": [{"name": "b.org", "inactiv": true}]}}}`:    http.StatusBadRequest,
		`{"bundle": {"abac": {"namespaces": [{"name": "hr.io"}]}}, "createOnly": true}`: http.StatusConflict,
	} {
		if got := testkit.Fetch(t, server.As(t, "admin"), http.MethodPost, server.URL+posternv1connect.PolicyServiceApplyProcedure, body); got.Status != status {
			t.Errorf("got %+v, want %d", got, status)
		}
	}
	servertest.WantMessage(t, export(t, client), nil, before)
}

func TestApplyIsConfined(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	mapping := func(name, value, rest string) string {
		return "subject_mappings: [{name: " + name + ", value: '" + value + "', actions: [read], " + rest + "}]"
	}
	grade := func(rest string) string { return "attributes: [{namespace: hr.io, name: grade, " + rest + "}]" }
	paired := func(value string) string {
		return "registered_resources: [{namespace: hr.io, name: r, values: [{value: v, pairs: [{action: read, value: '" + value + "'}]}]}]"
	}
	var many []string
	for i := range 200 {
		many = append(many, fmt.Sprintf("{namespace: hr.io, name: a%d, rule: ANY_OF}", i))
	}
	const refused = connect.CodePermissionDenied
	for name, test := range map[string]struct {
		roles   string
		request *posternv1.ApplyRequest
		want    connect.Code
	}{
		"its own attribute, in any case":     {"hr-admin", change(t, "attributes: [{namespace: HR.IO, name: New, rule: ANY_OF}]"), 0},
		"another's attribute":                {"hr-admin", change(t, "attributes: [{namespace: Finance.com, name: new, rule: ANY_OF}]"), refused},
		"another's object, as it is":         {"hr-admin", change(t, "namespaces: [{name: finance.com}]"), refused},
		"a denied attribute, in any case":    {"hr-admin no-secrets", change(t, "attributes: [{namespace: hr.io, name: SECRET, rule: ANY_OF}]"), refused},
		"an entity":                          {"hr-admin", &posternv1.ApplyRequest{Bundle: servertest.Bundle(t, "entities: [{id: 'user:a', roles: [admin]}]")}, refused},
		"a mapping on its own value":         {"hr-admin", change(t, mapping("new", junior, "condition_set: own")), 0},
		"a mapping on another's":             {"hr-admin", change(t, mapping("new", strings.ToUpper(large), always)), refused},
		"capturing another's mapping":        {"hr-admin", change(t, mapping("spenders", junior, always)), refused},
		"moving its mapping out":             {"hr-admin", change(t, mapping("juniors", large, always)), refused},
		"using a set that it cannot read":    {"hr-admin", change(t, mapping("new", junior, "condition_set: global")), refused},
		"using one that it can":              {"hr-admin auditor", change(t, mapping("new", junior, "condition_set: global")), 0},
		"another's set, which it only reads": {"fin-admin auditor", change(t, mapping("new", large, "condition_set: own")), refused},
		"a standard action's id of another":  {"hr-admin", change(t, "actions: [{namespace: hr.io, name: x, metadata: {id: "+abac.ActionID("finance.com", "read")+"}}]"), refused},
		"pruning everything":                 {"admin", &posternv1.ApplyRequest{Prune: true}, connect.CodeInvalidArgument},
		"a set that another uses, as it is":  {"hr-admin", change(t, "condition_sets: [{name: lent, namespace: hr.io, "+always+"}]"), 0},
		"its own set":                        {"hr-admin", change(t, "condition_sets: [{name: own, namespace: hr.io, "+always+"}]"), 0},
		"a set that another uses":            {"hr-admin", change(t, "condition_sets: [{name: lent, namespace: hr.io, when: [{all: [{selector: .c, in: [d]}]}]}]"), refused},
		"capturing a set of no namespace":    {"hr-admin", change(t, "condition_sets: [{name: global, namespace: hr.io, "+always+"}]"), refused},
		"pairing its own value":              {"hr-admin", change(t, paired(junior)), 0},
		"pairing another's":                  {"hr-admin", change(t, paired(large)), refused},
		"a trigger on another's value":       {"hr-admin", change(t, "obligations: [{namespace: hr.io, name: o, values: [{value: v, triggers: [{action: read, value: '"+large+"'}]}]}]"), refused},
		"deleting its own":                   {"hr-admin", change(t, "", "subject_mapping juniors"), 0},
		"deleting another's":                 {"hr-admin", change(t, "", "subject_mapping spenders"), refused},
		"deleting what it lacks":             {"hr-admin", change(t, "", "attribute https://hr.io/attr/none"), connect.CodeNotFound},
		"deleting what another lacks":        {"hr-admin", change(t, "", "attribute https://finance.com/attr/none"), refused},
		"a mistake of its own":               {"hr-admin", change(t, grade("rule: SOME")), connect.CodeInvalidArgument},
		"many of its own":                    {"hr-admin no-secrets", change(t, "attributes: ["+strings.Join(many, ",")+"]"), 0},
		"one of another's among many":        {"hr-admin", change(t, "attributes: ["+strings.Join(many, ",")+", {namespace: finance.com, name: a, rule: ANY_OF}]"), refused},
		"appending a value is a write":       {"hr-writer", change(t, grade("rule: HIERARCHY, values: [senior, junior, intern, guest], inactive_values: [intern]")), 0},
		"reordering is unsafe":               {"hr-writer", change(t, grade("rule: HIERARCHY, values: [junior, senior, intern], inactive_values: [intern]")), refused},
		"changing the rule is unsafe":        {"hr-writer", change(t, grade("rule: ANY_OF, values: [senior, junior, intern], inactive_values: [intern]")), refused},
		"reactivating is unsafe":             {"hr-writer", change(t, grade("rule: HIERARCHY, values: [senior, junior, intern]")), refused},
		"deactivating is a delete":           {"hr-writer", change(t, "namespaces: [{name: hr.io, inactive: true}]"), refused},
		"and so is deleting, for a writer":   {"hr-writer", change(t, "", "subject_mapping juniors"), refused},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			client := server.Policy(t, strings.Fields(test.roles)...)
			test.request.DryRun = true
			_, unaryErr := client.Apply(t.Context(), test.request)
			_, streamErr := applyInParts(t, client, &posternv1.ApplyStreamRequest{Part: test.request, Last: true})
			for _, err := range []error{unaryErr, streamErr} {
				if (err == nil) != (test.want == 0) || (err != nil && connect.CodeOf(err) != test.want) {
					t.Errorf("got %v, want %v", err, test.want)
				}
			}
		})
	}
}

func TestRefusalNamesOnlyWhatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	server.Apply(t, "abac: {obligations: [{namespace: finance.com, name: merger, values: [{value: v, triggers: [{action: read, value: '"+junior+"'}]}]}]}")
	_, err := server.Policy(t, "hr-admin").Apply(t.Context(), change(t, "", "attribute https://hr.io/attr/grade"))
	servertest.WantError(t, err, connect.CodeFailedPrecondition, `used by an object that you may not read, abac.subject_mapping "juniors"`)
}

func applyInParts(t *testing.T, client posternv1connect.PolicyServiceClient, parts ...*posternv1.ApplyStreamRequest) (*posternv1.ApplyResponse, error) {
	t.Helper()
	stream, err := client.ApplyStream(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, part := range parts {
		_ = stream.Send(part) // The reply tells of a failure.
	}
	response, err := stream.CloseAndReceive()
	return response.GetResult(), err
}

func TestStreamOfPartsIsOneWrite(t *testing.T) {
	t.Parallel()
	client := startStored(t).Policy(t, "admin")
	first := &posternv1.ApplyStreamRequest{Part: change(t, "attributes: [{namespace: b.org, name: a, rule: ANY_OF}]")}
	second := &posternv1.ApplyStreamRequest{Part: change(t, "namespaces: [{name: b.org}]")}
	_, err := applyInParts(t, client, first, second)
	servertest.WantError(t, err, connect.CodeInvalidArgument, "nothing was changed")
	second.Last = true
	if got, err := applyInParts(t, client, first, second); changesOf(got) != "revision 2, 0 unchanged; CREATE b.org; CREATE https://b.org/attr/a" {
		t.Errorf("got %s, %v", changesOf(got), err)
	}
}

func TestPruneLeavesWhatTheCallerOnlyReads(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	request := &posternv1.ApplyRequest{Bundle: export(t, server.Policy(t, "hr-admin")), Prune: true}
	request.Bundle.Abac.SubjectMappings = nil
	request.Bundle.Abac.ConditionSets = nil
	server.Apply(t, "abac: {subject_mappings: [{name: spenders, value: '"+large+"', actions: [read], "+always+"}]}")
	got, err := server.Policy(t, "hr-admin", "auditor").Apply(t.Context(), request)
	if changesOf(got) != "revision 3, 3 unchanged; DELETE lent; DELETE own; DELETE juniors" {
		t.Errorf("got %s, %v", changesOf(got), err)
	}
}

func TestWriteIsAuthorizedAtTheRevisionThatItCommitsOn(t *testing.T) {
	t.Parallel()
	url, files := servertest.NewSQLite(t), servertest.Files{"rules.csv": adminRules}
	other := servertest.Start(t, files, servertest.WithStore(url))
	other.Apply(t, twoNamespaces)
	// Between the guard's allow and the commit, another replica has finance use the set.
	var raced atomic.Bool
	server := servertest.Start(t, files, servertest.WithStore(url), func(config *service.Config) {
		config.Audit = audit.SinkFunc(func(_ context.Context, records []audit.Record) error {
			if records[0].Decision.Allowed && !raced.Swap(true) {
				other.Apply(t, "abac: {subject_mappings: [{name: late, value: '"+large+"', actions: [read], condition_set: own}]}") //nolint:contextcheck // It uses the context of the test.
			}
			return nil
		})
	})
	_, err := server.Policy(t, "hr-admin").Apply(t.Context(), change(t, "condition_sets: [{name: own, namespace: hr.io, when: [{all: [{selector: .c, in: [d]}]}]}]"))
	servertest.WantError(t, err, connect.CodePermissionDenied, "")
	if !raced.Load() {
		t.Error("the guard never allowed the write, so there was no race")
	}
}

func TestReadsShowOnlyWhatTheCallerMayRead(t *testing.T) {
	t.Parallel()
	server := startStored(t)
	client := server.Policy(t, "hr-admin")
	if text := export(t, client).String(); strings.Contains(text, "finance") || strings.Contains(text, "alice") || strings.Contains(text, "global") || !strings.Contains(text, "juniors") {
		t.Errorf("the export is %s", text)
	}

	var keys []string
	for request := (&posternv1.ListRequest{Kind: "abac.attribute", PageSize: 1}); len(keys) == 0 || request.GetPageToken() != ""; {
		page, err := client.List(t.Context(), request)
		if err != nil || page.GetTotal() != 2 || len(page.GetBundle().GetAbac().GetAttributes()) != 1 {
			t.Fatalf("got %v, %v", page, err)
		}
		keys, request.PageToken = append(keys, page.GetKeys()...), page.GetNextPageToken()
	}
	if !slices.Equal(keys, []string{"https://hr.io/attr/grade", "https://hr.io/attr/secret"}) {
		t.Errorf("the list is %v", keys)
	}
	if page, err := client.List(t.Context(), &posternv1.ListRequest{Kind: "abac.attribute", Search: "GRA"}); page.GetTotal() != 1 {
		t.Errorf("the search gives %v, %v", page, err)
	}
	_, err := client.List(t.Context(), &posternv1.ListRequest{Kind: "abac.attribute", PageToken: "forged"})
	servertest.WantError(t, err, connect.CodeInvalidArgument, "page_token")
	_, err = client.List(t.Context(), &posternv1.ListRequest{Kind: "entity"})
	servertest.WantError(t, err, connect.CodePermissionDenied, "")

	for key, want := range map[string]connect.Code{
		"https://HR.io/attr/Grade": 0, "https://hr.io/attr/none": connect.CodeNotFound,
		"https://finance.com/attr/budget": connect.CodePermissionDenied, "https://finance.com/attr/none": connect.CodePermissionDenied,
	} {
		got, err := client.Get(t.Context(), &posternv1.GetRequest{Object: &posternv1.ObjectName{Kind: "abac.attribute", Key: key}})
		if (len(got.GetBundle().GetAbac().GetAttributes()) == 1) != (want == 0) || (err != nil && connect.CodeOf(err) != want) {
			t.Errorf("%s: got %v, %v", key, got, err)
		}
	}
}

func TestObjectsComeFromAFolderOrAStore(t *testing.T) {
	t.Parallel()
	folder := servertest.Start(t, files)
	_, err := folder.Policy(t, "admin").Apply(t.Context(), change(t, "namespaces: [{name: b.org}]"))
	servertest.WantError(t, err, connect.CodeFailedPrecondition, "from a folder")
	if got := export(t, folder.Policy(t, "admin")); len(got.GetEntities()) != 3 {
		t.Errorf("the folder exports as %v", got)
	}

	both := service.Config{Issuers: []identity.Issuer{folder.Issuer.Config()}, Policy: os.DirFS(folder.Dir), Store: servertest.NewSQLite(t)}
	if _, err := service.New(t.Context(), both); err == nil || !strings.Contains(err.Error(), "policy.yaml: objects come from the store or from the folder") {
		t.Errorf("with both, got %v", err)
	}
}

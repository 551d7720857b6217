package opentdf_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
	"github.com/postern-authz/postern/service/internal/opentdf"
)

func TestMain(m *testing.M) { testkit.Main(m) }

const rules = `
p, role:admin, *, *, *, allow
p, role:hr-admin, policy.*, *, namespace=hr.io, allow
p, role:finance-admin, policy.*, *, namespace=finance.com, allow
p, role:attributes, policy.attribute, *, namespace=hr.io, allow
p, role:level, policy.*, *, namespace=hr.io&attribute=level, allow
p, role:mappings, policy.subject_mapping, *, namespace=hr.io, allow
p, role:writer, policy.*, write, *, allow
p, role:not-finance, policy.*, *, *, allow
p, role:not-finance, policy.*, *, namespace=finance.com, deny
`

// twoNamespaces has the same objects in hr.io and in finance.com.
var twoNamespaces = func() string {
	var text strings.Builder
	text.WriteString("abac:\n")
	for section, objects := range map[string][]string{
		"namespaces": {"{name: NS}"},
		"attributes": {"{namespace: NS, name: level, rule: HIERARCHY, values: [high, low]}"},
		"actions":    {"{namespace: NS, name: approve}"},
		"condition_sets": {
			"{name: NS, namespace: NS, when: [{all: [{selector: .team, in: [NS]}]}]}",
			"{name: unused NS, namespace: NS, when: [{all: [{selector: .team, in: [nobody]}]}]}",
		},
		"subject_mappings": {
			"{name: NS, value: 'https://NS/attr/level/value/high', actions: [read, approve], condition_set: NS}",
			"{name: inline NS, value: 'https://NS/attr/level/value/low', actions: [sign], when: [{any: [{selector: .team, in: [signers]}]}]}",
		},
		"registered_resources": {"{namespace: NS, name: bucket, values: [{value: a, pairs: [{action: read, value: 'https://NS/attr/level/value/high'}]}]}"},
		"obligations":          {"{namespace: NS, name: drm, values: [{value: mark, triggers: [{action: approve, value: 'https://NS/attr/level/value/high'}]}]}"},
	} {
		fmt.Fprintf(&text, "  %s:\n", section)
		for _, object := range objects {
			fmt.Fprintf(&text, "  - %s\n  - %s\n", strings.ReplaceAll(object, "NS", "hr.io"), strings.ReplaceAll(object, "NS", "finance.com"))
		}
	}
	return text.String()
}()

const (
	unknownID = "00000000-0000-4000-8000-000000000000"
	denied    = "permission_denied"
	// team is the content of a condition set.
	team = "subjectSets: [{conditionGroups: [{booleanOperator: 1, conditions: [{subjectExternalSelectorValue: .team, operator: 1, subjectExternalValues: [red]}]}]}]"
)

// policyMethods holds the methods of the policy services, by name.
var policyMethods = func() map[string]protoreflect.MethodDescriptor {
	all := map[string]protoreflect.MethodDescriptor{}
	for _, service := range opentdf.Services(nil) {
		for i := range service.Descriptor.Methods().Len() {
			if method := service.Descriptor.Methods().Get(i); strings.HasPrefix(string(method.FullName()), "policy.") {
				all[string(method.Name())] = method
			}
		}
	}
	return all
}()

// script calls a server with requests and replies written in YAML. In them,
// <name> stands for an id: one that a reply gave as =name, or that of the part
// with that name at the start.
type script struct {
	*servertest.Server

	t      *testing.T
	client *http.Client
	ids    map[string]string
}

// start serves a store that holds the objects of a bundle, if one is given.
func start(t *testing.T, objects string) script {
	t.Helper()
	server := servertest.Start(t, servertest.Files{"rules.csv": rules}, servertest.WithStore(servertest.NewSQLite(t)))
	if objects != "" {
		server.Apply(t, objects)
	}
	return newScript(t, server)
}

func newScript(t *testing.T, server *servertest.Server) script {
	t.Helper()
	s := script{Server: server, t: t, client: server.As(t, "admin"), ids: map[string]string{"unknown": unknownID}}
	for _, draft := range bundle.Drafts(s.export()) {
		for _, part := range abac.Parts(draft.Message) {
			s.ids[strings.TrimSpace(strings.ReplaceAll(part.Name, "https://", ""))] = part.ID()
		}
	}
	return s
}

func (s script) export() *posternv1.Bundle {
	s.t.Helper()
	stream, err := s.Policy(s.t, "admin").Export(s.t.Context(), &posternv1.ExportRequest{})
	if err != nil {
		s.t.Fatal(err)
	}
	defer stream.Close()
	whole := new(posternv1.Bundle)
	for stream.Receive() {
		proto.Merge(whole, stream.Msg().GetBundle())
	}
	if err := stream.Err(); err != nil {
		s.t.Fatal(err)
	}
	return whole
}

func (s script) as(roles ...string) script {
	s.client = s.As(s.t, roles...)
	return s
}

var placeholder = regexp.MustCompile(`<[^<>]+>`)

func (s script) parse(text string) (value any) {
	s.t.Helper()
	text = placeholder.ReplaceAllStringFunc(text, func(name string) string {
		id, ok := s.ids[strings.Trim(name, "<>")]
		if !ok {
			s.t.Fatalf("there is no id %s", name)
		}
		return id
	})
	if err := yaml.Unmarshal([]byte(text), &value); err != nil {
		s.t.Fatalf("%v in %s", err, text)
	}
	return value
}

// call checks the outcome of a call. It is an error, as "code" or "code: text in
// the message", or else a part of the reply, in which null means absent.
func (s script) call(method, request, want string) {
	s.t.Helper()
	procedure := method
	if descriptor, ok := policyMethods[method]; ok {
		procedure = string(descriptor.Parent().FullName()) + "/" + method
	}
	body, err := json.Marshal(s.parse(request))
	if err != nil {
		s.t.Fatal(err)
	}
	reply := testkit.Fetch(s.t, s.client, http.MethodPost, s.URL+"/"+procedure, string(body))
	var got map[string]any
	if err := json.Unmarshal([]byte(reply.Body), &got); err != nil {
		s.t.Fatalf("%s: %v in %s", method, err, reply.Body)
	}
	var ok bool
	if strings.HasPrefix(want, "{") {
		ok = reply.Status == http.StatusOK && s.matches(got, s.parse(want))
	} else {
		code, text, _ := strings.Cut(want, ": ")
		ok = got["code"] == code && strings.Contains(fmt.Sprint(got["message"]), text)
	}
	if !ok {
		s.t.Errorf("%s %s\n got %s\nwant %s", method, request, reply.Body, want)
	}
}

func (s script) matches(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		fields, ok := got.(map[string]any)
		for name, field := range want {
			ok = s.matches(fields[name], field) && ok
		}
		return ok
	case []any:
		items, _ := got.([]any)
		ok := len(items) == len(want)
		for i := range min(len(items), len(want)) {
			ok = s.matches(items[i], want[i]) && ok
		}
		return ok
	case string:
		if name, captures := strings.CutPrefix(want, "="); captures {
			s.ids[name], _ = got.(string)
			return s.ids[name] != ""
		}
	}
	return fmt.Sprint(got) == fmt.Sprint(want)
}

// wantDecision checks a decision for a member of a team, on an attribute value or a registered resource.
func (s script) wantDecision(team, action, fqn, want string) {
	s.t.Helper()
	resource := "{attributeValues: {fqns: ['https://" + fqn + "']}}"
	if strings.Contains(fqn, "reg_res/") {
		resource = "{registeredResourceValueFqn: 'https://" + fqn + "'}"
	}
	s.as("admin").call("authorization.v2.AuthorizationService/GetDecision",
		"{entityIdentifier: {entityChain: {entities: [{claims: {'@type': type.googleapis.com/google.protobuf.Struct, value: {team: "+team+"}}}]}},"+
			"action: {name: "+action+"}, resource: "+resource+"}",
		"{decision: {reason: {code: "+want+"}}}")
}

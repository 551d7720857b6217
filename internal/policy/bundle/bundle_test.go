package bundle_test

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/testing/protocmp"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func file(name, text string) source.File { return source.File{Name: name, Data: []byte(text)} }

func load(files ...source.File) (catalog.Result, error) {
	drafts, err := bundle.Decode(files)
	if err != nil {
		return catalog.Result{}, err
	}
	return catalog.Empty.Apply(drafts, nil)
}

// wantProblems checks that each line of an error starts as wanted.
func wantProblems(t *testing.T, err error, want ...string) {
	t.Helper()
	var got source.Problems
	got.AddError(err)
	if len(got) != len(want) {
		t.Fatalf("got %v; want %q", err, want)
	}
	for i, start := range want {
		if !strings.HasPrefix(got[i].String(), start) {
			t.Errorf("got %s; want %s", got[i], start)
		}
	}
}

func TestDecodeKeepsEveryDocumentAndDigit(t *testing.T) {
	t.Parallel()
	drafts, err := bundle.Decode([]source.File{file("a.yaml", "\uFEFFentities: [{id: 'user:a', claims: {account: 000123}}]\r\n---\r\nabac: {subject_mappings: [{name: 000123}]}")})
	if err != nil {
		t.Fatal(err)
	}
	var got, want posternv1.Bundle
	for _, draft := range drafts {
		draft.Kind.Add(&got, draft.Message)
	}
	if err := protojson.Unmarshal([]byte(`{"entities":[{"id":"user:a","claims":{"account":"000123"}}],"abac":{"subjectMappings":[{"name":"000123"}]}}`), &want); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(&want, &got, protocmp.Transform()); diff != "" {
		t.Error(diff)
	}
}

func TestDecodeReportsEveryFile(t *testing.T) {
	t.Parallel()
	_, err := load(
		file("a.yaml", "entities:\n- claims:\n    Effect: Deny\n    Effect: Allow"),
		file("b.json", `{"entities": [{"claims": {"Effect": "Deny", "Effect": "Allow"}}]}`),
		file("c.yaml", "abac:\n  subject_mappings:\n  - condition_set: !context.blocked\n  - condition_set:"),
		file("d.yaml", "abac:\n  attrbiutes: []"),
	)
	wantProblems(t, err,
		`a.yaml:4:5: the key "Effect" is repeated`,
		`b.json:1:45: the key "Effect" is repeated`,
		`c.yaml:3:20: YAML reads a leading "!" as a tag and drops it from the value; quote the value`,
		`c.yaml:4:19: "condition_set" has no value`,
		`d.yaml:2:3: unknown key "attrbiutes"; did you mean "attributes"?`,
	)
}

func TestLinksAreCheckedAcrossFiles(t *testing.T) {
	t.Parallel()
	_, err := load(
		file("a.yaml", "entities:\n- {id: 'user:a', email: a@example.com}\nabac:\n  attributes:\n  - {namespace: example.com, name: x, rule: ANY_OF}\n  - {namespace: example.org, name: x, rule: ANY_OF}"),
		file("b.yaml", "entities:\n- {id: 'user:a'}\n- {id: 'user:b', email: A@example.com}\nabac: {namespaces: [{name: example.com}]}"),
	)
	wantProblems(t, err,
		`a.yaml:6:17: abac.attribute "https://example.org/attr/x": the namespace "example.org" is not defined`,
		`b.yaml:2:3: entity "user:a": it is defined twice, also at a.yaml:2:3`,
		`b.yaml:3:25: entity "user:b": the e-mail address "a@example.com" already belongs to entity "user:a" at a.yaml:2:3`,
	)
}

func TestDraftsAreNamedByField(t *testing.T) {
	t.Parallel()
	_, err := catalog.Empty.Apply(bundle.Drafts(&posternv1.Bundle{Entities: []*posternv1.Entity{{Id: "user:a", Roles: []string{""}}}}), nil)
	wantProblems(t, err, `entity "user:a": roles[0]: a role is empty`)
}

func TestRead(t *testing.T) {
	t.Parallel()
	folder := fstest.MapFS{"a.test.yaml": {}, "b.Test.YML": {}, "c.test.json": {}, "d.fga.yaml": {}, "README.md": {}, ".old/e.csv": {}}
	_, err := bundle.Read(folder, 10)
	wantProblems(t, err, "the policy folder holds no policy file")

	for _, name := range []string{"Rules.CSV", "a.yml", "team/b.JSON", "test.yaml"} {
		folder[name] = &fstest.MapFile{Data: []byte(name)}
	}
	got, err := bundle.Read(folder, 100)
	if err != nil {
		t.Fatal(err)
	}
	want := bundle.Folder{
		Rules:   []source.File{file("Rules.CSV", "Rules.CSV")},
		Bundles: []source.File{file("a.yml", "a.yml"), file("team/b.JSON", "team/b.JSON"), file("test.yaml", "test.yaml")},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestDecodeTestsRefuses(t *testing.T) {
	t.Parallel()
	const start = "tests:\n- name: a\n  action: read\n  expect: allow\n"
	for name, test := range map[string]struct{ text, want string }{
		"empty file":       {"", "t: the file holds no tests"},
		"empty list":       {"tests:", "t: the file holds no tests"},
		"no subject":       {start + "  resource: {type: a}", "t:2:3: subject: "},
		"bare subject":     {start + "  subject: alice\n  resource: {type: a}", `t:5:12: the principal "alice" has no type`},
		"no resource":      {start + "  subject: user:a", "t:2:3: resource: "},
		"empty resource":   {start + "  subject: user:a\n  resource: {}", "t:6:13: a resource has exactly one of"},
		"two resources":    {start + "  subject: user:a\n  resource: {type: a, registered: b}", "t:6:3: a resource has exactly one of"},
		"stray dimensions": {start + "  subject: user:a\n  resource: {registered: b, dimensions: {c: d}}", `t:6:3: "dimensions" needs a "type"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := bundle.DecodeTests(file("t", test.text))
			wantProblems(t, err, test.want)
		})
	}
}

func TestSharedPolicyLoads(t *testing.T) {
	t.Parallel()
	folder, err := bundle.Read(os.DirFS(testkit.Shared(t, "cases/abac")), source.DefaultMaxFileBytes)
	if err != nil {
		t.Fatal(err)
	}
	result, err := load(folder.Bundles...)
	if err != nil || len(result.Warnings) > 0 {
		t.Fatal(err, result.Warnings)
	}
	for kind, want := range map[string]int{"entity": 2, "abac.namespace": 1, "abac.attribute": 3, "abac.subject_mapping": 5, "abac.registered_resource": 1} {
		if got := result.Catalog.Len(kind); got != want {
			t.Errorf("got %d of %s; want %d", got, kind, want)
		}
	}
}

func TestSharedTestsLoad(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"abac/abac.test.yaml", "guard/guard.test.yaml"} {
		content, err := source.ReadFile(os.DirFS(testkit.Shared(t, "cases")), name, source.DefaultMaxFileBytes)
		if err != nil {
			t.Fatal(err)
		}
		tests, err := bundle.DecodeTests(content)
		if err != nil {
			t.Fatal(err)
		}
		if len(tests) != strings.Count(string(content.Data), "expect:") || tests[0].Position.String() != name+":2:5" {
			t.Errorf("%s has %d tests, the first at %s", name, len(tests), tests[0].Position)
		}
	}
}

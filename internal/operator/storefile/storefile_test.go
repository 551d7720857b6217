package storefile_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/operator/storefile"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/test/testkit"
)

const model = `model
  schema 1.1
type user
type group
  relations
    define member: [user]
type doc
  relations
    define banned: [user]
    define viewer: [user, user:*, group#member] but not banned
`

// run returns a line for each result, or else for each problem.
func run(t *testing.T, store string, files map[string]string) []string {
	t.Helper()
	dir := t.TempDir()
	testkit.WriteFile(t, filepath.Join(dir, "model.fga"), model)
	testkit.WriteFile(t, filepath.Join(dir, "s.fga.yaml"), store)
	for name, content := range files {
		testkit.WriteFile(t, filepath.Join(dir, name), content)
	}
	results, err := storefile.Run(filepath.Join(dir, "s.fga.yaml"))
	if err != nil {
		return strings.Split(strings.ReplaceAll(err.Error(), dir+string(filepath.Separator), ""), "\n")
	}
	var lines []string
	for _, result := range results {
		lines = append(lines, fmt.Sprint(result.Position.Line, " ", result.Name, " ", result.Passed, result.Missing, result.Unexpected))
	}
	return lines
}

func TestEachAssertionIsATest(t *testing.T) {
	t.Parallel()
	got := run(t, `model_file: model.fga
tuple_file: a.csv
tuple_files: [b.json, c.jsonl]
tests:
  - name: own
    tuples: [{user: "user:b", relation: banned, object: "doc:1"}]
    check:
      - users: [user:a, user:b]
        object: doc:1
        assertions:
          viewer: true
    list_users:
      - object: doc:1
        user_filter: [{type: user}]
        assertions:
          viewer: {users: ["user:*", user:a], excluded_users: [user:b]}
          banned:
            users:
  - tuples:
    check:
      - {user: "user:b", objects: [doc:1, doc:2], context: {}, assertions: {viewer: true}}
    list_objects:
      - {user: "group:g#member", type: doc, assertions: {viewer: [doc:3, doc:1]}}
    list_users:
      - {object: "doc:3", user_filter: [{type: group, relation: member}], assertions: {viewer: {users: ["group:g#member"]}}}
`, map[string]string{
		"a.csv":   "\uFEFFUser_Type, user_id,user_relation,relation,object_type,object_id,\r\n,,,,,,\r\ngroup,g,member,viewer,doc, 1 ,\r\nuser,a,,member,group,g\r\n",
		"b.json":  `[{"user": "user:*", "relation": "viewer", "object": "doc:1"}, {"user": "user:a", "relation": "member", "object": "group:g"}]`,
		"c.jsonl": `{"user": "user:b", "relation": "viewer", "object": "doc:2"}` + "\n\n" + `{"user": "group:g#member", "relation": "viewer", "object": "doc:3"}`,
	})
	want := []string{
		"11 own: check doc:1#viewer@user:a true [] []",
		"11 own: check doc:1#viewer@user:b false [] []",
		"16 own: list_users doc:1#viewer@user true [] []",
		"17 own: list_users doc:1#banned@user false [] [user:b]",
		"21 test 2: check doc:1#viewer@user:b true [] []",
		"21 test 2: check doc:2#viewer@user:b true [] []",
		"23 test 2: list_objects doc#viewer@group:g#member true [] []",
		"25 test 2: list_users doc:3#viewer@group#member true [] []",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestFaultyFilesAreRefused(t *testing.T) {
	t.Parallel()
	const start, columns = "model_file: model.fga\n", "user_type,user_id,relation,object_type,object_id"
	files := map[string]string{
		"condition.csv": columns + ",condition_name\nuser,a,viewer,doc,1,weekday\n", "headless.csv": "user,a,viewer,doc,1\n",
		"long.csv": columns + "\nuser,a,viewer,doc,1,2\n", "quote.csv": columns + "\nuser,\"a\n",
		"key.yaml": "- {usr: a}", "key.jsonl": "\n" + `{"usr": "a"}`, "t.txt": "",
	}
	for store, want := range map[string]string{
		"name: x":              `s.fga.yaml:1:1: a store file has exactly one of "model" and "model_file"`,
		"model_file: fga.mod":  "s.fga.yaml:1:13: modules are not supported",
		"model_file: m.json":   "a model in JSON is not supported",
		"model_file: none.fga": "s.fga.yaml:1:13: none.fga: cannot read it",
		"model: |\n  model\n    schema 1.1\n  type a\n    relations\n      define b: [a with c]": "s.fga.yaml:6:20: relations.model \"model\": conditions are not supported",

		start + "test: []":                  `unknown key "test"`,
		start + "tuple_file: condition.csv": "condition.csv:2: conditions are not supported",
		start + "tuple_file: headless.csv":  "headless.csv:1: the first row must name the columns",
		start + "tuple_file: long.csv":      "long.csv:2: the row has 6 cells",
		start + "tuple_file: quote.csv":     "quote.csv:2: not valid CSV",
		start + "tuple_file: key.yaml":      `key.yaml:1:3: a tuple is a mapping with just the keys`,
		start + "tuple_file: key.jsonl":     `key.jsonl:2: unknown key "usr"`,
		start + "tuple_file: t.txt":         "t.txt: a file of tuples is",

		start + `tuples: [{user: "user:a", relation: viewer, object: "doc:1", condition: {name: c}}]`:     "s.fga.yaml:2:10: conditions are not supported",
		start + `tuples: [{user: "user:a", relation: "viewer@user:b", object: "doc:1"}]`:                  "is not a name",
		start + `tests: [{tuples: [{user: "doc:2", relation: viewer, object: "doc:1"}]}]`:                 "s.fga.yaml:2:19: relations.tuple",
		start + `tests: [{check: [{user: "user:a", object: "doc:1", assertions: {owner: false}}]}]`:       `no relation "owner"`,
		start + `tests: [{check: [{user: "usr:a", object: "doc:1", assertions: {viewer: false}}]}]`:       `no type "usr"`,
		start + `tests: [{check: [{object: "doc:1", assertions: {viewer: false}}]}]`:                      `exactly one of "user" and "users"`,
		start + `tests: [{list_objects: [{user: "user:a", type: dok, assertions: {viewer: []}}]}]`:        `no type "dok"`,
		start + `tests: [{list_users: [{object: "doc:1", assertions: {viewer: {}}}]}]`:                    `needs a "user_filter"`,
		start + `tests: [{list_users: [{object: "doc:1", user_filter: [{}], assertions: {viewer: {}}}]}]`: `no type ""`,
	} {
		if got := run(t, store, files); len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s\ngot %q, want %q", store, got, want)
		}
	}
}

func TestOpenFGAsOwnFilesPass(t *testing.T) {
	t.Parallel()
	dir := testkit.Shared(t, "conformance/openfga")
	entries, err := source.List(os.DirFS(dir), bundle.IsStoreFile)
	if err != nil || len(entries) == 0 {
		t.Fatalf("got %d files: %v", len(entries), err)
	}
	for _, entry := range entries {
		results, err := storefile.Run(filepath.Join(dir, entry.Name))
		if err != nil || len(results) == 0 {
			t.Errorf("%s: got %d results: %v", entry.Name, len(results), err)
		}
		for _, result := range results {
			if !result.Passed {
				t.Errorf("%+v", result)
			}
		}
	}
}

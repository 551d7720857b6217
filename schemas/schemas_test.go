package schemas_test

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/postern-authz/postern/internal/test/testkit"
)

func validate(t *testing.T, name, text string) error {
	t.Helper()
	path := "bundle.schema.json"
	if strings.HasSuffix(name, ".test.yaml") {
		path = "test.schema.json"
	}
	schema, err := jsonschema.NewCompiler().Compile(path)
	if err != nil {
		t.Fatal(err)
	}
	var document any
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		t.Fatal(err)
	}
	encoded, err := json.Marshal(document)
	if err != nil {
		t.Fatal(err)
	}
	document, err = jsonschema.UnmarshalJSON(bytes.NewReader(encoded))
	if err != nil {
		t.Fatal(err)
	}
	return schema.Validate(document)
}

func TestRealFilesAreValid(t *testing.T) {
	t.Parallel()
	for name, pattern := range map[string]func(*testing.T) string{
		"starter":  func(*testing.T) string { return "../internal/operator/starter/policy/*.yaml" },
		"examples": func(*testing.T) string { return "../examples/*/policy*.yaml" },
		"services": func(*testing.T) string { return "../examples/*/policy/*.yaml" },
		"AuthZEN":  func(*testing.T) string { return "../examples/authzen/*.yaml" },
		"cases":    func(t *testing.T) string { t.Helper(); return testkit.Shared(t, "cases") + "/*/*.yaml" },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			paths, _ := filepath.Glob(pattern(t))
			if len(paths) == 0 {
				t.Fatal("there are no files")
			}
			for _, path := range paths {
				if err := validate(t, path, testkit.ReadFile(t, path)); err != nil && !strings.HasSuffix(path, ".fga.yaml") {
					t.Errorf("%s: %v", path, err)
				}
			}
		})
	}
}

func TestEditorKeysAreValid(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"policy.yaml", "a.test.yaml"} {
		if err := validate(t, name, "{$schema: a.json, x-common: {a: b}}"); err != nil {
			t.Error(err)
		}
	}
}

func TestMistakesAreInvalid(t *testing.T) {
	t.Parallel()
	for text, name := range map[string]string{
		"abac: {namespaces: [{title: a.org}]}":                                       "policy.yaml",
		"abac: {attributes: [{values: {a: b}}]}":                                     "policy.yaml",
		"tests: [{name: a, subject: b, action: c, resource: {}, expect: permitted}]": "a.test.yaml",
		"tests: [{name: a, expect: allow}]":                                          "a.test.yaml",
	} {
		if validate(t, name, text) == nil {
			t.Errorf("%s passes", text)
		}
	}
}

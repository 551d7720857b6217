package bundle_test

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/postern-authz/postern/internal/policy/bundle"
)

func TestWhatAFolderYields(t *testing.T) {
	t.Parallel()
	const (
		rule      = "p, role:a, doc, read, *, deny"
		people    = "entities: [{id: 'user:a'}]"
		configMap = "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: m, creationTimestamp: null}\n"
		service   = "apiVersion: v1\nkind: Service\nspec: {ports: [{port: 80}]}\n"
		secret    = "apiVersion: v1\nkind: Secret\nstringData: {rules.csv: x}" //nolint:gosec // It holds no credential.
	)
	type files = map[string]string
	for name, test := range map[string]struct {
		files            files
		read             string
		warning, refusal string
	}{
		"unread rules alone":        {files: files{"r.csv.txt": rule, "p.yaml": people}, refusal: "r.csv.txt: this file seems to hold rules"},
		"unread rules beside a CSV": {files: files{"r.csv.txt": rule, "a.csv": rule}, read: "a.csv", warning: "r.csv.txt: this file seems"},
		"an unread bundle":          {files: files{"p.yaml.txt": people, "a.csv": rule}, read: "a.csv", warning: "p.yaml.txt: this file seems"},
		"tests are not unread":      {files: files{"a.test.yaml": "", "m.fga.yaml": "", "a.csv": rule}, read: "a.csv"},
		"guessed YAML":              {files: files{"p.yaml": "entities: [{id: 'user:\xBF'}]"}, read: "p.yaml", warning: "p.yaml:1:13: the file is not UTF-8"},
		"guessed JSON":              {files: files{"p.json": "{\"entities\": [{\"id\": \"user:\xBF\"}]}"}, read: "p.json", warning: "p.json:1:23: the file is not UTF-8"},
		"guessed model":             {files: files{"m.fga": "type caf\xE9"}, read: "m.fga", warning: "m.fga:1:1: the file is not UTF-8"},
		"a ConfigMap among others": {
			files: files{"k.yaml": service + "---\n" + configMap + "data:\n  r.csv: |\n    " + rule + "\n  p.yaml: '{}'\n  port: 80\nbinaryData: {b.csv: cA==}"},
			read:  "k.yaml/m/r.csv k.yaml/m/b.csv k.yaml/m/p.yaml",
		},
		"a List":               {files: files{"k.json": `{"apiVersion": "v1", "kind": "List", "items": [{"kind": "ConfigMap", "data": {"r.csv": "p"}}]}`}, read: "k.json/r.csv"},
		"only other manifests": {files: files{"k.yaml": service}, refusal: "the policy folder holds no policy file"},
		"an unread entry":      {files: files{"k.yaml": configMap + "data: {rules: '" + rule + "'}", "p.yaml": people}, refusal: "k.yaml/m/rules: this file seems"},
		"a Secret alone":       {files: files{"k.yaml": secret, "p.yaml": people}, refusal: `k.yaml:3:25: "rules.csv" is not read`},
		"a Secret and a CSV":   {files: files{"k.yaml": secret, "a.csv": rule}, read: "a.csv", warning: `k.yaml:3:25: "rules.csv" is not read`},
		"folded lines":         {files: files{"k.yaml": configMap + "data:\n  r.csv: >\n    # Ours.\n    " + rule}, refusal: `k.yaml:5:10: ">" joins`},
		"an entry of no text":  {files: files{"k.yaml": configMap + "data:\n  p.yaml:\n    " + people}, refusal: "k.yaml:5:3: this entry holds no file"},
		"a comment in JSON":    {files: files{"k.json": `{"apiVersion": "v1", "kind": "ConfigMap", "data": {"r.csv": "# As in p, a, b\np"}}`}, read: "k.json/r.csv"},
		"a comment in quotes":  {files: files{"k.yaml": configMap + `data: {r.csv: "# Ours.\n` + rule + `"}`}, read: "k.yaml/m/r.csv"},
		"a joined comment":     {files: files{"k.yaml": configMap + "data:\n  r.csv: '# Ours.\n    p;role:a'"}, refusal: "k.yaml:5:10: YAML has joined"},
		"data as a list":       {files: files{"k.yaml": configMap + "data:\n- r.csv: " + rule, "p.yaml": people}, refusal: `k.yaml:4:1: "r.csv" is not read`},
		"data as a text":       {files: files{"k.yaml": configMap + "data: |\n  r.csv: |\n    " + rule, "p.yaml": people}, refusal: `k.yaml:4:7: "r.csv" is not read`},
		// Read as bundles, these two are refused for their unknown keys.
		"a bundle with a kind":      {files: files{"k.yaml": service + people}, read: "k.yaml"},
		"a bundle after a manifest": {files: files{"k.yaml": service + "---\n" + people}, read: "k.yaml"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			folder := fstest.MapFS{}
			for name, text := range test.files {
				folder[name] = &fstest.MapFile{Data: []byte(text)}
			}
			got, err := bundle.Read(folder, 1000)
			wantProblems(t, err, oneOrNone(test.refusal)...)
			wantProblems(t, got.Warnings.Err(), oneOrNone(test.warning)...)
			var read []string
			for _, file := range append(got.Rules, got.Bundles...) {
				read = append(read, file.Name)
			}
			if strings.Join(read, " ") != test.read {
				t.Errorf("read %q, want %s", read, test.read)
			}
		})
	}
}

func oneOrNone(text string) []string {
	if text == "" {
		return nil
	}
	return []string{text}
}

func TestEditorKeysHoldNoPolicy(t *testing.T) {
	t.Parallel()
	result, err := load(
		file("a.json", `{"$schema": "bundle.schema.json", "entities": [{"id": "user:a"}]}`),
		file("b.yaml", "x-common: &common {roles: [clerk]}\nentities: [{id: 'user:b', <<: *common}]"),
	)
	if err != nil || result.Catalog.Len("entity") != 2 {
		t.Fatal(err)
	}
	_, err = load(file("c.yaml", "entities: [{id: 'user:a', x-roles: [a]}]"))
	wantProblems(t, err, `c.yaml:1:27: unknown key "x-roles"`)
}

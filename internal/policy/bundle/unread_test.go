package bundle_test

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/postern-authz/postern/internal/policy/bundle"
)

func TestRulesThatWouldBeMissedRefuseTheFolder(t *testing.T) {
	t.Parallel()
	const deny, configMap = "p, role:a, doc, read, *, deny", "apiVersion: v1\nkind: ConfigMap\n"
	for name, text := range map[string]string{
		"misplaced.yaml": configMap + "metadata:\n  data:\n    d.csv: " + deny,
		"quoted.yaml":    configMap + "data:\n  d.csv: \"# denies\n    " + deny + "\"",
		"template.yaml":  "apiVersion: v1\nkind: Template\nobjects: [{kind: ConfigMap, data: {d.csv: '" + deny + "'}}]",
		"generator.yaml": "apiVersion: v1\nkind: Kustomization\nconfigMapGenerator: [{literals: ['d.csv=" + deny + "']}]",
		"titled.csv.txt": "Our rules\n" + deny,
		"reordered.txt":  "subject,ptype,resource\n",
	} {
		folder := fstest.MapFS{name: {Data: []byte(text)}, "people.yaml": {Data: []byte("entities: []")}}
		if _, err := bundle.Read(folder, 1<<20); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

package yamlproto_test

import (
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

func TestLocate(t *testing.T) {
	t.Parallel()
	messages, locator, err := yamlproto.Decode(file("f", `
children:
  - &first {clientId: a, names: [x, y]}
  - <<: *first
    labels: {a.b: c}
byNumber: {7: {clientId: d}}
doc:
  fields:
    - {Effect: Deny}
`), samples(t))
	if err != nil {
		t.Fatal(err)
	}
	for field, want := range map[string]string{
		"":                          "f:2:1",
		"absent.too":                "f:2:1",
		"children[0].client_id":     "f:3:23",
		"children[0].names":         "f:3:26",
		"children[1].names[1]":      "f:3:37",
		"children[1].left":          "f:4:5",
		"children[0].names[9]":      "f:3:26",
		`children[1].labels["a.b"]`: "f:5:19",
		"by_number[7].client_id":    "f:6:26",
		"doc.fields[0].Effect":      "f:9:16",
	} {
		if got := locator.Locate(messages[0], field).String(); got != want {
			t.Errorf("%q is at %s; want %s", field, got, want)
		}
	}
	if got := locator.Locate(new(posternv1.Test), "name").String(); got != "f" {
		t.Errorf("a foreign message is at %s", got)
	}
}

func TestValidate(t *testing.T) {
	t.Parallel()
	files, locator, err := yamlproto.Decode(file("f", "tests:\n- {name: a, subject: b, resource: {}, expect: maybe}"),
		func() *posternv1.TestFile { return new(posternv1.TestFile) })
	if err != nil {
		t.Fatal(err)
	}
	got := yamlproto.Validate(files[0], locator)
	if len(got) != 2 || !strings.HasPrefix(got[0].String(), "f:2:3: tests[0].action: ") || !strings.HasPrefix(got[1].String(), "f:2:47: tests[0].expect: ") {
		t.Errorf("got %v", got)
	}
}

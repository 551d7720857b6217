package remote_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

var (
	plain  = []string{"a", "b", "Z", "7"}
	tricky = []string{"-", "_", ".", "..", ":", "/", "#", "@", "*", "**", " ", "{b}", "%2F", "\t", "\u200b", "\u212a", "é", "\xff", "/value/", strings.Repeat("a", 250)}
)

func drawValues(t *rapid.T) []string {
	part := rapid.OneOf(rapid.SampledFrom(plain), rapid.SampledFrom(tricky))
	return append(rapid.SliceOfN(rapid.Map(rapid.SliceOfN(part, 0, 5), func(parts []string) string { return strings.Join(parts, "") }), 12, 12).Draw(t, "values"), "a")
}

// The model's own parser must find in the name just the values that were put in.
func TestAValueStaysOneValue(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		declared *option
		isIntact func(resource remote.Resource, a, b string) bool
	}{
		"relations": {&option{Object: "doc:{a}/{b}"}, func(r remote.Resource, a, b string) bool {
			tuple, err := relations.ParseTuple(r.Names[0] + "#reader@user:alice")
			return err == nil && tuple.Object == r.Names[0] && relations.TypeOf(tuple.Object) == "doc" && slices.Equal(strings.Split(tuple.Object, "/"), []string{"doc:" + a, b})
		}},
		"iam": {&option{Frn: "frn:{a}:fleet:truck/{b}"}, func(r remote.Resource, a, _ string) bool {
			frn, err := iam.ParseFRN(r.Names[0])
			trucks, _ := iam.ParseFRN("frn:*:fleet:truck/*")
			otherTruck, _ := iam.ParseFRN("frn:*:fleet:truck/other")
			otherAccount, _ := iam.ParseFRN("frn:other:fleet:**")
			return err == nil && frn.Account() == a && trucks.Covers(frn) && !frn.Overlaps(otherTruck) && !frn.Overlaps(otherAccount)
		}},
		"abac": {&option{Attributes: []string{"https://example.com/attr/{a}/value/{b}"}}, func(r remote.Resource, a, b string) bool {
			fqn, err := abac.ParseFQN(r.Names[0])
			return err == nil && fqn == abac.FQN{Namespace: "example.com", Section: abac.AttributeSection, Name: abac.Lower(a), Value: abac.Lower(b)}
		}},
		"apps": {&option{App: &app{Tenant: "{a}", Name: "{b}"}}, func(r remote.Resource, a, b string) bool {
			result := apps.ResourceKind.Check(&posternv1.Apps_Resource{Tenant: r.Tenant, Name: r.Names[0], Type: "page", Application: "site"})
			tenant, name := apps.SplitKey(result.Key)
			return len(result.Errors) == 0 && tenant == a && name == b
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			template := compile(t, test.declared)
			rapid.Check(t, func(t *rapid.T) { wantIntact(t, template, test.isIntact) })
		})
	}
}

// wantIntact fills a template with each pair of some values, and tests the resources that it accepts.
func wantIntact(t *rapid.T, template *remote.Template, isIntact func(resource remote.Resource, a, b string) bool) {
	values, accepted := drawValues(t), 0
	for _, a := range values {
		for _, b := range values {
			resource := fill(template, a, b)
			if resource.Err != nil {
				continue
			}
			accepted++
			if !isIntact(resource, a, b) {
				t.Fatalf("%q and %q give %+v", a, b, resource)
			}
		}
	}
	if accepted == 0 {
		t.Fatal("even plain values are refused")
	}
}

// Whatever a model takes for one resource, a resolver can name.
func TestPartsAgreeWithTheParsers(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		for _, value := range drawValues(t) {
			agree := func(resource remote.Resource, isOneResource bool) {
				if (resource.Err == nil) != isOneResource {
					t.Fatalf("the model's parser disagrees with %+v", resource)
				}
			}
			agree(remote.Object("reader", "doc", value), relations.CheckObject("doc:"+value) == nil)
			agree(remote.Object("reader", value, "x"), relations.CheckObject(value+":x") == nil && !strings.Contains(value, ":"))
			_, err := iam.ParseFRN("frn:acme:fleet:" + value)
			agree(remote.FRN("read", "acme", "fleet", value), err == nil && !strings.ContainsAny(value, "/*"))
			for _, format := range []string{"https://example.com/attr/team/value/%s", "https://%s.com/attr/team/value/red"} {
				text := fmt.Sprintf(format, value)
				fqn, err := abac.ParseFQN(text)
				agree(remote.Attributes("read", text), err == nil && fqn.Value != "")
			}
		}
	})
}

func TestDifferentValuesGiveDifferentNames(t *testing.T) {
	t.Parallel()
	for _, object := range []string{"doc:{a}-{b}", "doc:{a}.{b}", "doc:{a}:{b}", "doc:x/{a}/{b}", "doc:{a}-a-{b}"} {
		template := compile(t, &option{Object: object})
		rapid.Check(t, func(t *rapid.T) {
			// Each cut of one text is another pair of values that could give it.
			text := strings.Join(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "-", ".", ":", "/", "-a-"}), 3, 7).Draw(t, "parts"), "")
			seen := map[string]bool{}
			for end := range len(text) {
				for start := end; start < len(text); start++ {
					if resource := fill(template, text[:end], text[start:]); resource.Err == nil {
						if seen[resource.Names[0]] {
							t.Fatalf("%s gives %s twice", object, resource.Names[0])
						}
						seen[resource.Names[0]] = true
					}
				}
			}
		})
	}
}

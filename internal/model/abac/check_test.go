package abac_test

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"google.golang.org/protobuf/testing/protocmp"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func link(field, noun, name string) catalog.Link {
	return catalog.Link{Symbol: catalog.Symbol{Noun: noun, Name: expand(name)}, Field: field}
}

func TestCheckNormalizesAndLinks(t *testing.T) {
	t.Parallel()
	const when = "when: [{any: [{selector: .Team, in: [Red]}]}]"
	namespace := link("namespace", "namespace", "example.com")
	for _, tt := range []struct {
		kind            *catalog.Kind
		written, stored string
		want            catalog.CheckResult
	}{
		{
			abac.NamespaceKind, "name: Example.COM", "name: example.com",
			catalog.CheckResult{Key: "example.com", Provides: []catalog.Link{link("name", "namespace", "example.com")}},
		},
		{
			abac.AttributeKind,
			"{namespace: Example.com, name: Level, rule: hierarchy, values: [High, low], inactive_values: [LOW]}",
			"{namespace: example.com, name: level, rule: HIERARCHY, values: [high, low], inactive_values: [low]}",
			catalog.CheckResult{
				Key:      "https://example.com/attr/level",
				Provides: []catalog.Link{link("values[0]", "attribute value", "@level/high"), link("values[1]", "attribute value", "@level/low")},
				Requires: []catalog.Link{namespace},
			},
		},
		{
			abac.ConditionSetKind, "{name: Red Team, namespace: EXAMPLE.com, " + when + "}", "{name: Red Team, namespace: example.com, " + when + "}",
			catalog.CheckResult{Key: "Red Team", Provides: []catalog.Link{link("name", "condition set", "Red Team")}, Requires: []catalog.Link{namespace}},
		},
		{
			abac.SubjectMappingKind,
			"{name: Reds, value: '@Level/High', actions: [READ, read], condition_set: Red Team}",
			"{name: Reds, value: '@level/high', actions: [read, read], condition_set: Red Team}",
			catalog.CheckResult{
				Key:      "Reds",
				Requires: []catalog.Link{link("value", "attribute value", "@level/high"), link("condition_set", "condition set", "Red Team")},
				Warnings: []catalog.Diagnostic{{Field: "actions[1]", Message: `"read" is listed twice (case is ignored): remove one`}},
			},
		},
		{
			abac.RegisteredResourceKind,
			"{name: Bucket, values: [{value: A}, {value: B, pairs: [{action: Read, value: '@Level/High'}]}]}",
			"{name: bucket, values: [{value: a}, {value: b, pairs: [{action: read, value: '@level/high'}]}]}",
			catalog.CheckResult{
				Key: "https://reg_res/bucket",
				Provides: []catalog.Link{
					link("values[0].value", "registered resource value", "https://reg_res/bucket/value/a"),
					link("values[1].value", "registered resource value", "https://reg_res/bucket/value/b"),
				},
				Requires: []catalog.Link{link("values[1].pairs[0].value", "attribute value", "@level/high")},
			},
		},
		{
			abac.ObligationKind,
			"{namespace: Example.com, name: DRM, values: [{value: Mark, triggers: [{action: Read, value: '@Level/High', client_id: Viewer}]}]}",
			"{namespace: example.com, name: drm, values: [{value: mark, triggers: [{action: read, value: '@level/high', client_id: Viewer}]}]}",
			catalog.CheckResult{
				Key:      "https://example.com/obl/drm",
				Provides: []catalog.Link{link("values[0].value", "obligation value", "https://example.com/obl/drm/value/mark")},
				Requires: []catalog.Link{namespace, link("values[0].triggers[0].value", "attribute value", "@level/high")},
			},
		},
	} {
		t.Run(tt.kind.Name, func(t *testing.T) {
			t.Parallel()
			object := parse(t, tt.written, tt.kind.New())
			check := func() {
				got := tt.kind.Check(object)
				got.Provides = slices.DeleteFunc(got.Provides, func(link catalog.Link) bool { return link.Noun == catalog.IDNoun })
				if diff := cmp.Diff(tt.want, got, cmpopts.EquateEmpty()); diff != "" {
					t.Errorf("result (-want +got):\n%s", diff)
				}
			}
			check()
			if diff := cmp.Diff(parse(t, tt.stored, tt.kind.New()), object, protocmp.Transform()); diff != "" {
				t.Errorf("stored form (-want +got):\n%s", diff)
			}
			// The race detector sees any write to an object in its stored form.
			var wg sync.WaitGroup
			wg.Go(check)
			wg.Go(check)
			wg.Wait()
		})
	}
}

func TestCheckRefuses(t *testing.T) {
	t.Parallel()
	const (
		attribute = "namespace: a.io, name: a, "
		mapping   = "name: m, value: '@a/b', actions: [read], "
		when      = "when: [{all: [{selector: .a, in: [x]}]}]"
	)
	for _, tt := range []struct {
		kind                *catalog.Kind
		object, field, want string
	}{
		{abac.NamespaceKind, "", "name", "a namespace is required"},
		{abac.NamespaceKind, "name: localhost", "name", "such as example.com"},
		{abac.NamespaceKind, "name: 'https://a.io'", "name", "no scheme"},
		{abac.NamespaceKind, "name: a-.io", "name", "no valid namespace"},
		{abac.NamespaceKind, "name: a_b.io", "name", "no valid namespace"},
		{abac.NamespaceKind, "name: 10.0.0.1", "name", "no valid namespace"},
		{abac.NamespaceKind, "name: " + strings.Repeat("a", 64) + ".io", "name", "no valid namespace"},
		{abac.NamespaceKind, "name: " + strings.Repeat("a.", 126) + "io", "name", "at most 253"},
		{abac.AttributeKind, "name: a, rule: ANY_OF", "namespace", "a namespace is required"},
		{abac.AttributeKind, "namespace: a.io, name: _a, rule: ANY_OF", "name", "no valid name"},
		{abac.AttributeKind, attribute, "rule", "a rule is required"},
		{abac.AttributeKind, attribute + "rule: anyOf", "rule", `"anyOf" is no rule: use ANY_OF`},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [x, X]", "values[1]", "listed twice"},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [top secret]", "values[0]", "no valid name"},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [\u212a]", "values[0]", "ASCII"},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [" + strings.Repeat("x", 254) + "]", "values[0]", "at most 253"},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [x], inactive_values: [z]", "inactive_values[0]", "not among the values"},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [x], inactive_values: [x, x]", "inactive_values[1]", "listed twice"},
		{abac.ConditionSetKind, "name: s", "when", "at least one group"},
		{abac.ConditionSetKind, "name: ' ', " + when, "name", "a name is required"},
		{abac.ConditionSetKind, `name: "a\nb", ` + when, "name", "control character"},
		{abac.ConditionSetKind, "name: s, namespace: x, " + when, "namespace", "no valid namespace"},
		{abac.ConditionSetKind, "name: s, when: [{}]", "when[0]", "the group is empty"},
		{abac.SubjectMappingKind, "value: '@a/b', actions: [read], " + when, "name", "a name is required"},
		{abac.SubjectMappingKind, "name: m, actions: [read], " + when, "value", "an attribute value is required"},
		{abac.SubjectMappingKind, "name: m, value: engineering, actions: [read], " + when, "value", "/attr/<name>/value/<value>"},
		{abac.SubjectMappingKind, "name: m, value: 'https://a.io/attr/a', actions: [read], " + when, "value", "names no attribute value"},
		{abac.SubjectMappingKind, "name: m, value: 'https://a.io/obl/a/value/b', actions: [read], " + when, "value", "names no attribute value"},
		{abac.SubjectMappingKind, "name: m, value: '@a/b', " + when, "actions", "at least one action"},
		{abac.SubjectMappingKind, "name: m, value: '@a/b', actions: [read, '*'], " + when, "actions[1]", "list each action"},
		{abac.SubjectMappingKind, "name: m, value: '@a/b', actions: ['read,update'], " + when, "actions[0]", "no valid name"},
		{abac.SubjectMappingKind, mapping, "when", "or name a condition_set"},
		{abac.SubjectMappingKind, mapping + "condition_set: s, " + when, "condition_set", "not both"},
		{abac.SubjectMappingKind, mapping + "when: [{all: [{selector: .a, in: [x]}], any: [{selector: .a, in: [x]}]}]", "when[0]", "not both"},
		{abac.SubjectMappingKind, mapping + "when: [{all: [{selector: .a, not_in: []}]}]", "when[0].all[0]", "tests nothing"},
		{abac.SubjectMappingKind, mapping + "when: [{any: [{selector: .a, in: [x], not_in: [z]}]}]", "when[0].any[0]", "only one of"},
		{abac.SubjectMappingKind, mapping + "when: [{any: [{selector: .a, in_contains: [x, '']}]}]", "when[0].any[0].in_contains[1]", "empty string"},
		{abac.SubjectMappingKind, mapping + "when: [{any: [{selector: a, in: [x]}]}]", "when[0].any[0].selector", "start it with a dot"},
		{abac.RegisteredResourceKind, "", "name", "a name is required"},
		{abac.RegisteredResourceKind, "name: r, values: [{value: a}, {value: A}]", "values[1].value", "listed twice"},
		{abac.RegisteredResourceKind, "name: r, values: [{value: a, pairs: [{value: '@a/b'}]}]", "values[0].pairs[0].action", "an action is required"},
		{abac.RegisteredResourceKind, "name: r, values: [{value: a, pairs: [{action: read}]}]", "values[0].pairs[0].value", "is required"},
		{abac.RegisteredResourceKind, "name: r, values: [{value: a, pairs: [{action: b, value: '@a/b'}, {action: B, value: '@a/b'}]}]", "values[0].pairs[1]", "listed twice"},
		{abac.RegisteredResourceKind, "name: r, values: [{value: a, metadata: {id: '7'}}]", "values[0].metadata.id", "not a UUID"},
		{abac.AttributeKind, attribute + "rule: ALL_OF, values: [x], value_metadata: {z: {}}", `value_metadata["z"]`, "not among the values"},
		{abac.ActionKind, "name: 'a*'", "name", "has a star"},
		{abac.ObligationKind, "name: o", "namespace", "a namespace is required"},
		{abac.ObligationKind, attribute + "values: [{}]", "values[0].value", "a name is required"},
		{abac.ObligationKind, attribute + "values: [{value: a, triggers: [{action: 're*', value: '@a/b'}]}]", "values[0].triggers[0].action", "has a star"},
		{abac.ObligationKind, attribute + "values: [{value: a, triggers: [{action: read, value: '@a/b', client_id: 'app '}]}]", "values[0].triggers[0].client_id", "remove the spaces"},
	} {
		got := tt.kind.Check(parse(t, "{"+tt.object+"}", tt.kind.New())).Errors
		if len(got) != 1 || got[0].Field != tt.field || !strings.Contains(got[0].Message, tt.want) {
			t.Errorf("%s {%s}: got %v; want one error at %s with %q", tt.kind.Name, tt.object, got, tt.field, tt.want)
		}
	}
}

func TestCheckRefusesWhatOnlyCodeCanBuild(t *testing.T) {
	t.Parallel()
	nilPair := &posternv1.RegisteredResource{Name: "r", Values: []*posternv1.RegisteredResource_Value{nil, {Value: "a", Pairs: []*posternv1.RegisteredResource_Pair{nil}}}}
	if got := abac.RegisteredResourceKind.Check(nilPair).Errors; len(got) != 3 {
		t.Errorf("nil elements: got %v; want errors for the value, the action and the attribute value", got)
	}
	notText := &posternv1.ConditionSet{Name: "s", When: allOf(&posternv1.Condition{Selector: ".a", InContains: []string{"a\xffb"}})}
	if got := abac.ConditionSetKind.Check(notText).Errors; len(got) != 1 {
		t.Errorf("invalid UTF-8: got %v; want one error", got)
	}
}

func TestCheckRefusesSelectors(t *testing.T) {
	t.Parallel()
	for want, selectors := range map[string][]string{
		"a selector is required": {""},
		"at most 1024":           {"." + strings.Repeat("a", 1024)},
		"start it with a dot":    {"a", "$.a", " .a", "[0]"},
		"after every dot":        {".", "..a", ".a.", ".a..b", ".[]", ".a.[0]"},
		"brackets follow a key":  {".a[", ".a]", ".a[b]", ".a[-1]", ".a[01]", ".a[0]b", ".a[]?", ".a[0:2]", ".a[1.5]", ".a[99999999999]"},
		"without quotes":         {`."a.b"`, `.["a"]`, ".'a'", ".a['b']", `.a\.b`},
		"no wildcards or pipes":  {".a[*]", ".a.*", ".a | length"},
		"spaces":                 {".a ", ". a", ".a []"},
		"invisible":              {".a\n", ".a\u00a0", ".\u200ba"},
	} {
		for _, selector := range selectors {
			object := &posternv1.ConditionSet{Name: "s", When: allOf(&posternv1.Condition{Selector: selector, NotIn: []string{"x"}})}
			if got := abac.ConditionSetKind.Check(object).Errors; len(got) != 1 || !strings.Contains(got[0].Message, want) {
				t.Errorf("selector %.20q: got %v; want one error with %q", selector, got, want)
			}
		}
	}
}

func TestKindsFindWhatTheyAdd(t *testing.T) {
	t.Parallel()
	bundle := &posternv1.Bundle{}
	for _, kind := range abac.Kinds {
		object := kind.New()
		kind.Add(bundle, object)
		if got := kind.In(bundle); len(got) != 1 || got[0] != object {
			t.Errorf("%s: got %v; want the one object added", kind.Name, got)
		}
	}
}

package opentdf_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/resolver"
)

const trigger = "<NS/obl/drm/value/mark approve NS/attr/level/value/high>"

// inNamespace holds, for every method, each way for a request to name the namespace NS, or in capitals CAPS.
var inNamespace = map[string][]string{
	"GetNamespace":        {"{id: <NS>}", "{namespaceId: <NS>}", "{fqn: 'https://NS'}", "{fqn: 'HTTPS://CAPS'}"},
	"UpdateNamespace":     {"{id: <NS>, metadata: {labels: {a: b}}}"},
	"DeactivateNamespace": {"{id: <NS>}"},

	"ListAttributes":                 {"{namespace: <NS>}", "{namespace: NS}", "{namespace: CAPS}"},
	"GetAttribute":                   {"{id: <NS/attr/level>}", "{attributeId: <NS/attr/level>}", "{fqn: 'https://CAPS/ATTR/Level'}"},
	"GetAttributeValuesByFqns":       {"{fqns: ['https://hr.io/attr/level/value/low', 'https://CAPS/attr/level/value/HIGH']}"},
	"GetEntitleableAttributesByFqns": {"{fqns: ['https://hr.io/attr/level/value/low', 'https://CAPS/attr/level/value/HIGH']}"},
	"CreateAttribute":                {"{namespaceId: <NS>, name: New, rule: 1}"},
	"UpdateAttribute":                {"{id: <NS/attr/level>, metadata: {labels: {a: b}}}"},
	"DeactivateAttribute":            {"{id: <NS/attr/level>}"},
	"GetAttributeValue":              {"{id: <NS/attr/level/value/low>}", "{valueId: <NS/attr/level/value/low>}", "{fqn: 'https://CAPS/attr/level/value/Low'}"},
	"CreateAttributeValue": {
		"{attributeId: <NS/attr/level>, value: new}",
		"{attributeId: <hr.io/attr/level>, value: new, subjectMappings: [{actions: [{name: read}], existingSubjectConditionSetId: <condition set NS>}]}",
		"{attributeId: <hr.io/attr/level>, value: new, obligationTriggers: [{action: {name: read}, obligationValue: {id: <NS/obl/drm/value/mark>}}]}",
		"{attributeId: <hr.io/attr/level>, value: new, obligationTriggers: [{action: {name: read}, obligationValue: {fqn: 'https://CAPS/obl/drm/value/mark'}}]}",
	},
	"UpdateAttributeValue":     {"{id: <NS/attr/level/value/low>, metadata: {labels: {a: b}}}"},
	"DeactivateAttributeValue": {"{id: <NS/attr/level/value/low>}"},

	"GetAction": {
		"{id: <action NS/approve>}", "{id: <NS sign>}", "{id: <NS read>}",
		"{name: Approve, namespaceId: <NS>}", "{name: sign, namespaceFqn: 'https://CAPS'}",
	},
	"ListActions":  byNamespace(""),
	"CreateAction": byNamespace("name: new"),
	"UpdateAction": {"{id: <action NS/approve>, name: new}", "{id: <NS sign>, name: new}"},
	"DeleteAction": {"{id: <action NS/approve>}", "{id: <NS sign>}"},

	"ListSubjectMappings": byNamespace(""),
	"GetSubjectMapping":   {"{id: <mapping NS>}"},
	"CreateSubjectMapping": {
		"{attributeValueId: <NS/attr/level/value/low>, actions: [{name: read}], newSubjectConditionSet: {" + team + "}}",
		"{attributeValueId: <NS/attr/level/value/low>, actions: [{id: <action NS/approve>}], existingSubjectConditionSetId: <condition set hr.io>}",
		"{attributeValueId: <hr.io/attr/level/value/low>, actions: [{name: read}], existingSubjectConditionSetId: <condition set NS>}",
		"{attributeValueId: <hr.io/attr/level/value/low>, actions: [{name: read}], existingSubjectConditionSetId: <mapping inline NS>}",
	},
	"UpdateSubjectMapping":      {"{id: <mapping NS>, actions: [{name: new}]}", "{id: <mapping hr.io>, subjectConditionSetId: <condition set unused NS>}"},
	"DeleteSubjectMapping":      {"{id: <mapping NS>}"},
	"ListSubjectConditionSets":  byNamespace(""),
	"GetSubjectConditionSet":    {"{id: <condition set NS>}", "{id: <mapping inline NS>}"},
	"CreateSubjectConditionSet": byNamespace("subjectConditionSet: {" + team + "}"),
	"UpdateSubjectConditionSet": {"{id: <condition set NS>, " + team + "}", "{id: <mapping inline NS>, " + team + "}"},
	"DeleteSubjectConditionSet": {"{id: <condition set NS>}", "{id: <mapping inline NS>}"},

	"CreateRegisteredResource":          byNamespace("name: new"),
	"GetRegisteredResource":             append(byNamespace("name: Bucket"), "{id: <NS/reg_res/bucket>}"),
	"ListRegisteredResources":           byNamespace(""),
	"UpdateRegisteredResource":          {"{id: <NS/reg_res/bucket>, name: new}"},
	"DeleteRegisteredResource":          {"{id: <NS/reg_res/bucket>}"},
	"CreateRegisteredResourceValue":     {"{resourceId: <NS/reg_res/bucket>, value: new}"},
	"GetRegisteredResourceValue":        {"{id: <NS/reg_res/bucket/value/a>}", "{fqn: 'https://CAPS/reg_res/bucket/value/A'}"},
	"GetRegisteredResourceValuesByFQNs": {"{fqns: ['https://hr.io/reg_res/bucket/value/a', 'https://CAPS/reg_res/bucket/value/A']}"},
	"ListRegisteredResourceValues":      {"{resourceId: <NS/reg_res/bucket>}"},
	"UpdateRegisteredResourceValue":     {"{id: <NS/reg_res/bucket/value/a>, value: new}"},
	"DeleteRegisteredResourceValue":     {"{id: <NS/reg_res/bucket/value/a>}"},

	"ListObligations":           byNamespace(""),
	"GetObligation":             {"{id: <NS/obl/drm>}", "{fqn: 'https://CAPS/obl/DRM'}"},
	"GetObligationsByFQNs":      {"{fqns: ['https://hr.io/obl/drm', 'https://CAPS/obl/DRM']}", "{fqns: ['https://NS/obl/missing']}"},
	"CreateObligation":          byNamespace("name: new"),
	"UpdateObligation":          {"{id: <NS/obl/drm>, name: new}"},
	"DeleteObligation":          {"{id: <NS/obl/drm>}", "{fqn: 'https://CAPS/obl/DRM'}"},
	"GetObligationValue":        {"{id: <NS/obl/drm/value/mark>}", "{fqn: 'https://CAPS/obl/drm/value/Mark'}"},
	"GetObligationValuesByFQNs": {"{fqns: ['https://hr.io/obl/drm/value/mark', 'https://CAPS/obl/drm/value/Mark']}"},
	"CreateObligationValue": {
		"{obligationId: <NS/obl/drm>, value: new}", "{obligationFqn: 'https://CAPS/obl/drm', value: new}",
		"{obligationId: <hr.io/obl/drm>, value: new, triggers: [{action: {name: read}, attributeValue: {id: <NS/attr/level/value/low>}}]}",
	},
	"UpdateObligationValue": {
		"{id: <NS/obl/drm/value/mark>, value: new}",
		"{id: <hr.io/obl/drm/value/mark>, triggers: [{action: {name: read}, attributeValue: {fqn: 'https://CAPS/attr/level/value/low'}}]}",
	},
	"DeleteObligationValue": {"{id: <NS/obl/drm/value/mark>}", "{fqn: 'https://CAPS/obl/drm/value/Mark'}"},
	"GetObligationTrigger":  {"{id: " + trigger + "}"},
	"AddObligationTrigger": {
		"{obligationValue: {id: <NS/obl/drm/value/mark>}, action: {name: read}, attributeValue: {id: <hr.io/attr/level/value/low>}}",
		"{obligationValue: {id: <hr.io/obl/drm/value/mark>}, action: {name: read}, attributeValue: {fqn: 'https://CAPS/attr/level/value/low'}}",
	},
	"RemoveObligationTrigger": {"{id: " + trigger + "}"},
	"ListObligationTriggers":  byNamespace(""),

	"UnsafeUpdateNamespace":          {"{id: <NS>, name: CAPS}"},
	"UnsafeReactivateNamespace":      {"{id: <NS>}"},
	"UnsafeDeleteNamespace":          {"{id: <NS>, fqn: 'https://CAPS'}"},
	"UnsafeUpdateAttribute":          {"{id: <NS/attr/level>, name: new}"},
	"UnsafeReactivateAttribute":      {"{id: <NS/attr/level>}"},
	"UnsafeDeleteAttribute":          {"{id: <NS/attr/level>, fqn: 'https://CAPS/attr/level'}"},
	"UnsafeUpdateAttributeValue":     {"{id: <NS/attr/level/value/high>, value: new}"},
	"UnsafeReactivateAttributeValue": {"{id: <NS/attr/level/value/high>}"},
	"UnsafeDeleteAttributeValue":     {"{id: <NS/attr/level/value/high>, fqn: 'https://CAPS/attr/level/value/high'}"},
}

// withoutNamespace holds the checks of the methods whose requests can name no existing namespace.
var withoutNamespace = map[string]func(hr script){
	"ListNamespaces": func(hr script) {
		hr.call("ListNamespaces", "{}", "{namespaces: [{name: hr.io}], pagination: {total: 1}}")
	},
	"CreateNamespace": func(hr script) {
		hr.call("CreateNamespace", "{name: HR.io}", "already_exists")
		hr.call("CreateNamespace", "{name: Finance.com}", denied)
		hr.call("CreateNamespace", "{name: new.io}", denied)
		hr.call("UnsafeDeleteNamespace", "{id: <hr.io>, fqn: 'https://hr.io'}", "{}")
		hr.call("CreateNamespace", "{name: HR.io}", "{namespace: {name: hr.io}}")
	},
	"ListAttributeValues": func(hr script) {
		hr.call("ListAttributeValues", "{attributeId: <hr.io/attr/level>}", "unimplemented")
		hr.call("ListAttributeValues", "{attributeId: <finance.com/attr/level>}", "unimplemented")
	},
	"MatchSubjectMappings": func(hr script) {
		hr.call("MatchSubjectMappings", "{subjectProperties: [{externalSelectorValue: .team}]}", "{subjectMappings: [{id: <mapping hr.io>}, {id: <mapping inline hr.io>}]}")
	},
	"DeleteAllUnmappedSubjectConditionSets": func(hr script) {
		hr.call("DeleteAllUnmappedSubjectConditionSets", "{}", "{subjectConditionSets: [{id: <condition set unused hr.io>}]}")
		hr.call("DeleteAllUnmappedSubjectConditionSets", "{}", "not_found")
		hr.as("nobody").call("DeleteAllUnmappedSubjectConditionSets", "{}", denied)
		hr.as("admin").call("GetSubjectConditionSet", "{id: <condition set unused finance.com>}", "{}")
	},
}

func byNamespace(fields string) []string {
	return []string{"{namespaceId: <NS>, " + fields + "}", "{namespaceFqn: 'https://CAPS', " + fields + "}"}
}

func forNamespace(namespace, request string) string {
	return strings.NewReplacer("NS", namespace, "CAPS", strings.ToUpper(namespace)).Replace(request)
}

func TestEveryMethodIsConfined(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	for _, namespace := range []string{"hr.io", "finance.com"} {
		s.call("GetAction", forNamespace(namespace, "{name: sign, namespaceId: <NS>}"), forNamespace(namespace, "{action: {id: =NS sign}}"))
		s.call("GetAction", forNamespace(namespace, "{name: read, namespaceId: <NS>}"), forNamespace(namespace, "{action: {id: =NS read}}"))
	}
	hr, excepted, policy, original := s.as("hr-admin"), s.as("not-finance"), s.Policy(t, "admin"), s.export()
	restore := func() int {
		t.Helper()
		response, err := policy.Apply(t.Context(), &posternv1.ApplyRequest{Bundle: original, Prune: true})
		if err != nil {
			t.Fatal(err)
		}
		return len(response.GetChanges())
	}
	for method, descriptor := range policyMethods {
		requests := inNamespace[method]
		if len(requests) == 0 {
			if withoutNamespace[method] == nil {
				t.Fatalf("%s is missing from the table", method)
			}
			withoutNamespace[method](hr)
			restore()
		}
		for _, request := range requests {
			theirs := forNamespace("finance.com", request)
			hr.call(method, theirs, denied)
			excepted.call(method, theirs, denied)
			if strings.Contains(request, "<") {
				hr.call(method, placeholder.ReplaceAllString(theirs, unknownID), denied)
				excepted.call(method, placeholder.ReplaceAllString(theirs, unknownID), denied)
			}
			hr.call(method, forNamespace("hr.io", request), "{}")
			if annotationOf(descriptor.Options()).GetAction() != "read" {
				restore()
			}
			// The admin succeeds, so only the missing right caused the denial.
			s.call(method, theirs, "{}")
			if annotationOf(descriptor.Options()).GetAction() != "read" {
				restore()
			}
		}
	}
	if restore() > 0 {
		t.Error("a read changed something")
	}
}

func annotationOf(options proto.Message) *guardv1.Method {
	annotation, _ := proto.GetExtension(options, guardv1.E_Method).(*guardv1.Method)
	return annotation
}

func TestAnnotationsFollowNames(t *testing.T) {
	t.Parallel()
	unusual := map[string]string{"AddObligationTrigger": "write", "MatchSubjectMappings": "read"}
	for name, method := range policyMethods {
		got := annotationOf(method.Options())
		var dimensions []string
		for _, dimension := range got.GetDimensions() {
			dimensions = append(dimensions, dimension.GetName())
		}
		if got.GetAction() != cmp.Or(unusual[name], resolver.ActionOf(name)) || !slices.Equal(dimensions, []string{"namespace", "attribute"}) ||
			got.GetList() != (strings.HasPrefix(name, "List") || name == "MatchSubjectMappings") {
			t.Errorf("%s declares %v", name, got)
		}
	}
}

func TestEmptyRequests(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	nobody := s.as("nobody")
	for method := range policyMethods {
		want := "invalid_argument"
		if method == "DeleteAllUnmappedSubjectConditionSets" {
			want = "not_found"
		} else if strings.HasPrefix(method, "List") && method != "ListAttributeValues" {
			want = "{}"
		}
		s.call(method, "{}", want)
		nobody.call(method, "{}", denied)
	}
}

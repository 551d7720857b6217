package opentdf_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestPagesOrderAndFilters(t *testing.T) {
	t.Parallel()
	s := start(t, "")
	for _, name := range []string{"b", "d", "a", "c"} {
		s.call("CreateNamespace", "{name: "+name+".io}", "{namespace: {id: ="+name+"}}")
	}
	s.call("UpdateNamespace", "{id: <b>, metadata: {labels: {a: b}}}", "{}")
	s.call("DeactivateNamespace", "{id: <d>}", "{}")
	for _, test := range []struct{ request, names, pagination string }{
		{"{}", "cab", "total: 3, nextOffset: null"},
		{"{state: 2}", "d", "total: 1"},
		{"{state: 3}", "cadb", "total: 4"},
		{"{pagination: {limit: 2}}", "ca", "total: 3, nextOffset: 2"},
		{"{pagination: {limit: 2, offset: 1}}", "ab", "total: 3, currentOffset: 1, nextOffset: null"},
		{"{pagination: {limit: -1}}", "cab", "total: 3"},
		{"{pagination: {limit: 2500, offset: 2147483647}}", "", "total: null, nextOffset: null"},
		{"{sort: [{}]}", "cab", ""},
		{"{sort: [{direction: 1}]}", "bac", ""},
		{"{sort: [{field: SORT_NAMESPACES_TYPE_NAME}]}", "cba", ""},
		{"{sort: [{field: SORT_NAMESPACES_TYPE_FQN, direction: 1}]}", "abc", ""},
		{"{sort: [{field: SORT_NAMESPACES_TYPE_UPDATED_AT, direction: 1}]}", "acb", ""},
		{"{search: {term: ' //A. '}}", "a", "total: 1"},
		{"{search: {term: '%'}}", "", ""},
	} {
		rows := ""
		for _, name := range test.names {
			rows += fmt.Sprintf("{name: %c.io},", name) //nolint:perfsprint // There are four at most.
		}
		s.call("ListNamespaces", test.request, "{namespaces: ["+rows+"], pagination: {"+test.pagination+"}}")
	}
	for _, request := range []string{"{pagination: {limit: 2501}}", "{pagination: {offset: -1}}", "{sort: [{}, {}]}", "{sort: [{field: 9}]}", "{search: {}}"} {
		s.call("ListNamespaces", request, "invalid_argument")
	}
}

func TestWhatEachListSearches(t *testing.T) {
	t.Parallel()
	s := start(t, twoNamespaces)
	s.call("UpdateSubjectMapping", "{id: <mapping hr.io>, metadata: {labels: {key: Urgent}}}", "{}")
	s.call("UpdateSubjectConditionSet", "{id: <condition set hr.io>, metadata: {labels: {key: Urgent}}}", "{}")
	for method, totals := range map[string]map[string]string{
		"ListAttributes":           {"HR.io/attr": "1", "level": "2", "high": "null"},
		"ListObligations":          {"hr.io/obl": "1", "mark": "null"},
		"ListRegisteredResources":  {"buck": "2", "hr.io": "null"},
		"ListSubjectMappings":      {"urgent": "1", "value/low": "2", "key": "null"},
		"ListSubjectConditionSets": {"URGENT": "1", "hr.io": "null"},
	} {
		for term, total := range totals {
			s.call(method, "{search: {term: "+term+"}}", "{pagination: {total: "+total+"}}")
		}
	}
	s.call("ListSubjectMappings", "{sort: [{field: SORT_SUBJECT_MAPPINGS_TYPE_UPDATED_AT}], pagination: {limit: 1}}", "{subjectMappings: [{id: <mapping hr.io>}]}")
	s.call("ListSubjectMappings", "{namespaceFqn: 'https://finance.com'}", "{subjectMappings: [{id: <mapping finance.com>}, {id: <mapping inline finance.com>}]}")
	s.call("ListSubjectMappings", "{namespaceFqn: 'https://missing.io'}", "not_found")
	s.call("ListAttributes", "{namespace: <unknown>}", "not_found")
}

func TestTheDefaultPage(t *testing.T) {
	t.Parallel()
	var objects strings.Builder
	for i := range 1001 {
		fmt.Fprintf(&objects, "{name: n%04d.io},", i)
	}
	s := start(t, "abac: {namespaces: ["+objects.String()+"]}")
	s.call("ListNamespaces", "{}", "{pagination: {total: 1001, nextOffset: 1000}}")
	s.call("ListNamespaces", "{pagination: {offset: 1000}}", "{namespaces: [{name: n1000.io}]}")
}

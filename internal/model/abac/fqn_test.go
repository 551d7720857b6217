package abac_test

import (
	"strings"
	"testing"

	"github.com/postern-authz/postern/internal/model/abac"
)

func TestFQNsRoundTrip(t *testing.T) {
	t.Parallel()
	for _, tt := range []struct {
		text, built string
		want        abac.FQN
	}{
		{"HTTPS://Example.com", abac.NamespaceFQN("example.com"), abac.FQN{Namespace: "example.com"}},
		{"https://a.io/attr/B", abac.AttributeFQN("a.io", "b"), abac.FQN{Namespace: "a.io", Section: abac.AttributeSection, Name: "b"}},
		{"https://a.io/attr/value/value/attr", abac.ValueFQN(abac.AttributeFQN("a.io", "value"), "attr"), abac.FQN{Namespace: "a.io", Section: abac.AttributeSection, Name: "value", Value: "attr"}},
		{"https://a.io/obl/b/value/c", abac.ValueFQN(abac.ObligationFQN("a.io", "b"), "c"), abac.FQN{Namespace: "a.io", Section: abac.ObligationSection, Name: "b", Value: "c"}},
		{"https://a.io/reg_res/b", abac.RegisteredResourceFQN("a.io", "b"), abac.FQN{Namespace: "a.io", Section: abac.RegisteredResourceSection, Name: "b"}},
		{"https://reg_res/b/value/c", abac.ValueFQN(abac.RegisteredResourceFQN("", "b"), "c"), abac.FQN{Section: abac.RegisteredResourceSection, Name: "b", Value: "c"}},
	} {
		got, err := abac.ParseFQN(tt.text)
		if want := strings.ToLower(tt.text); err != nil || got != tt.want || got.String() != want || tt.built != want {
			t.Errorf("ParseFQN(%q) = %#v, %v and the builder gave %q; want %#v", tt.text, got, err, tt.built, tt.want)
		}
	}
}

func TestParseFQNRefuses(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"":                                  "start it with https://",
		"http://a.io":                       "start it with https://",
		"a.io/attr/b":                       "start it with https://",
		"https://":                          "a namespace is required",
		"https://a.io/":                     "must not end with a slash",
		"https://a.io:443":                  "no scheme, port or path",
		"https://attr/b/value/c":            "no valid namespace",
		"https://reg_res":                   "end it with /reg_res/",
		"https://a.io/attribute/b":          "put /attr/",
		"https://a.io/attr":                 "end it with /attr/",
		"https://a.io/attr/b/value":         "end it with /attr/",
		"https://a.io/attr/b/values/c":      "end it with /attr/",
		"https://a.io/attr/b/value/c/d/e/f": "end it with /attr/",
		"https://a.io/attr//value/c":        "a name is required",
		"https://a.io/attr/b/value/%41":     "no valid name",
		"https://a.io/attr/b/value/\u212a":  "no valid name",
		"https://a.io/attr/b/value/c\n":     "no valid name",
		"https://a.io/attr/" + strings.Repeat("b", 1<<20): "at most 253",
	} {
		if _, err := abac.ParseFQN(text); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 1000 {
			t.Errorf("ParseFQN(%.50q) = %.1000v; want a short error with %q", text, err, want)
		}
	}
}

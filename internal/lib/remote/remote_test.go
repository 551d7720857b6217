package remote_test

import (
	"strings"
	"testing"

	guardv1 "github.com/postern-authz/postern/gen/postern/guard/v1"
	"github.com/postern-authz/postern/internal/lib/remote"
)

type (
	option = guardv1.Method
	app    = guardv1.App
)

func compile(tb testing.TB, declared *option) *remote.Template {
	tb.Helper()
	templates, err := remote.Compile(declared, "read")
	if err != nil || len(templates) != 1 {
		tb.Fatalf("got %d templates: %v", len(templates), err)
	}
	return templates[0]
}

func fill(template *remote.Template, a, b string) remote.Resource {
	return template.Fill(func(field string) string { return map[string]string{"a": a, "b": b}[field] })
}

func TestMistakesInTemplates(t *testing.T) {
	t.Parallel()
	for want, declared := range map[string]*option{
		"not closed":                      {Object: "project:{a"},
		"not opened":                      {Object: "project:a}"},
		"without a field":                 {Object: "project:{}"},
		"nothing between them":            {Object: "project:{a}{b}"},
		"choose the object's type":        {Object: "{a}:web"},
		`"{a}" lets the caller`:           {Object: "{a}"},
		`"project" is not one object`:     {Object: "project"},
		`"group:xx#member" is not one`:    {Object: "group:{a}#member"},
		"no pattern here":                 {Object: "project:{a}*"},
		`type "" is not a name`:           {Object: ":*"},
		`each field, "xx" is not an FRN`:  {Frn: "{a}"},
		`"**" cannot be a part`:           {Frn: "frn:{a}:fleet:truck/**"},
		`"" cannot be a part`:             {Frn: "frn:acme:fleet:truck//{a}"},
		"the tenant is empty":             {App: &app{Name: "{a}"}},
		"name is empty":                   {App: &app{Tenant: "{a}"}},
		"type is empty":                   {App: &app{Tenant: "{a}", Name: "*"}},
		"holds '*'":                       {App: &app{Tenant: "*", Name: "{a}"}},
		`team" is not an attribute value`: {Attributes: []string{"https://example.com/attr/team/value/{a}", "https://example.com/attr/team"}},
		`"https://xx/attr/a/value/b" is`:  {Attributes: []string{"https://{a}/attr/a/value/b"}},
	} {
		if _, err := remote.Compile(declared, "read"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", declared, err, want)
		}
	}
}

func TestFill(t *testing.T) {
	t.Parallel()
	always := []string{"", "*", "a*", " a", "a\n", "a\u200b", "\xff", ".", "..", strings.Repeat("a", 3000)}
	for _, test := range []struct {
		declared        *option
		value, want     string
		refusedAsAValue []string
	}{
		{&option{Object: "user:{a}"}, "é/a b@example.com", "user:é/a b@example.com", []string{"a#member", "a:b"}},
		{&option{Object: "doc:team/{a}"}, "a-b", "doc:team/a-b", []string{"a/b"}},
		{&option{Object: "doc:{a}-{b}"}, "a_b", "doc:a_b-b", []string{"a-b"}},
		{&option{Frn: "frn:{a}:fleet:truck/{b}"}, "A.b-c", "frn:A.b-c:fleet:truck/b", []string{"a:b", "a/b", "**", "é"}},
		{&option{App: &app{Tenant: "{b}", Name: "{a}"}}, "/admin/users:1", "/admin/users:1", nil},
		{&option{App: &app{Tenant: "{a}", Name: "{b}"}}, "acme", "b", []string{"acme/b"}},
		{&option{Attributes: []string{"https://{a}.example.com/attr/t/value/{b}"}}, "HR", "https://HR.example.com/attr/t/value/b", []string{"a.b", "a/b", "\u212a"}},
	} {
		template := compile(t, test.declared)
		if got := fill(template, test.value, "b"); got.Err != nil || got.Names[0] != test.want {
			t.Errorf("got %+v, want %s", got, test.want)
		}
		for _, value := range append(test.refusedAsAValue, always...) {
			if got := fill(template, value, "b"); got.Err == nil || len(got.Err.Error()) > 500 {
				t.Errorf("%v with %.20q: got %+v", test.declared, value, got)
			}
		}
	}
}

func TestResourcesFromParts(t *testing.T) {
	t.Parallel()
	for want, resource := range map[string]remote.Resource{
		`type "project:web"`:    remote.Object("reader", "project:web", "x"),
		`"project:*" is not`:    remote.Object("reader", "project", "*"),
		`action "" is not`:      remote.Object("", "project", "web"),
		`"a/b" cannot`:          remote.FRN("read", "acme", "fleet", "truck", "a/b"),
		`"acme:fleet" cannot`:   remote.FRN("read", "acme:fleet", "truck", "a"),
		`"" cannot`:             remote.FRN("read", "acme", "fleet"),
		`name, "*", holds`:      remote.App("read", "acme", "", "*"),
		"no attribute value":    remote.Attributes("read"),
		"is the zero value":     remote.Opaque{}.Resource(),
		`action "*" is not one`: remote.App("*", "acme", "", "home"),
	} {
		if resource.Err == nil || !strings.Contains(resource.Err.Error(), want) {
			t.Errorf("got %+v, want %q", resource, want)
		}
	}
}

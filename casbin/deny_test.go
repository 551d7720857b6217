package casbin_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/alias"
)

func TestDeniesReachBothReadingsOfAName(t *testing.T) {
	t.Parallel()
	const rules = "p, role:dev, doc, delete, *, allow\np, role:limited, doc, delete, *, deny\np, role:limited, doc, read, *, allow\n"
	for _, c := range []struct {
		lines, subject, action string
		want                   decision.Code
	}{
		{"p, kim, doc, delete, *, deny", "user:kim", "delete", decision.ExplicitDeny},
		{"p, kim, doc, delete, *, deny", "role:kim", "delete", decision.ExplicitDeny},
		{"p, role:kim, doc, delete, *, deny\np, kim, doc, read, *, allow", "user:kim", "delete", decision.Allowed},
		{"p, kim, doc, read, *, allow", "user:kim", "read", decision.NoMatch},
		{"g, kim, limited", "user:kim", "delete", decision.ExplicitDeny},
		{"g, kim, role:a\ng, role:a, role:limited", "user:kim", "delete", decision.ExplicitDeny},
		{"g, kim, role:limited", "user:kim", "read", decision.NoMatch},
		{"p, acme:trainees, doc, delete, *, deny", "role:acme:trainees", "delete", decision.ExplicitDeny},
		{"p, acme:trainees, doc, read, *, allow", "role:acme:trainees", "read", decision.NoMatch},
		{"g, acme:trainees, role:limited", "role:acme:trainees", "delete", decision.ExplicitDeny},
		{"g, acme:trainees, role:limited", "role:acme:trainees", "read", decision.NoMatch},
		{"g, Team: Ops, role:limited", "role:Team: Ops", "delete", decision.ExplicitDeny},
		{"g, user:kim, acme:trainees\ng, role:acme:trainees, role:limited", "user:kim", "delete", decision.ExplicitDeny},
	} {
		t.Run(c.lines+" "+c.subject+" "+c.action, func(t *testing.T) {
			t.Parallel()
			subjects, request := []string{"role:dev", c.subject}, casbin.Request{ResourceType: "doc", Action: c.action}
			indexed, custom := parse(t, rules+c.lines), parse(t, rules+c.lines, casbin.WithModel(casbin.ModelText))
			explained := indexed.Explain(subjects, request)
			for _, got := range []decision.Decision{indexed.Enforce(subjects, request), custom.Enforce(subjects, request), explained} {
				if got.Code != c.want {
					t.Errorf("got %+v, want %s", got, c.want)
				}
			}
			if c.want == decision.ExplicitDeny && !strings.HasSuffix(explained.Path[0], c.subject) {
				t.Errorf("the path is %q", explained.Path)
			}
		})
	}
}

func TestASecondNameBringsItsDeniesAndNoAllows(t *testing.T) {
	t.Parallel()
	const rules = "p, client:a, doc, *, *, allow\np, user:a, page, read, *, allow\np, role:limited, doc, delete, *, deny\ng, user:a, role:limited"
	for _, policy := range []*casbin.Policy{parse(t, rules), parse(t, rules, casbin.WithModel(casbin.ModelText))} {
		read := policy.Filter(alias.ForDenies([]string{"client:a"}, "user:a"), "doc", "read")
		got := []decision.Code{read.Explain(nil).Code, read.For("doc", "delete").Explain(nil).Code, read.For("page", "read").Explain(nil).Code}
		if !slices.Equal(got, []decision.Code{decision.Allowed, decision.ExplicitDeny, decision.NoMatch}) {
			t.Errorf("got %v", got)
		}
	}
}

func TestDigestChangesOnlyWithASecondReadingThatMatters(t *testing.T) {
	t.Parallel()
	const rules = "p, role:a, doc, read, *, allow\np, role:b, doc, read, *, deny\n"
	for role, wantSame := range map[string]bool{"role:a": true, "role:b": false} {
		if same := parse(t, rules+"g, kim, "+role).Digest() == parse(t, rules+"g, role:kim, "+role).Digest(); same != wantSame {
			t.Errorf("with a link to %s, the digests are the same: %v", role, same)
		}
	}
}

func TestPlaceholdersAndPatternsAreErrorsInADenyAndWarningsInAnAllow(t *testing.T) {
	t.Parallel()
	var starts []string
	for _, name := range []string{
		"${TEAM}", "a-${team}", "$TEAM", "$(TEAM)", "{{ .Values.team }}", "{{team}}", "<%= team %>", "%TEAM%", "__TEAM__", "@TEAM@",
		"<team>", "<no value>", "{team}", "{0}", ":team", "team-.+", "^team", "team-[0-9]", `t\d+`, "(a|b)", "team-?", "team?", "team-[123]",
	} {
		starts = append(starts, "p, role:"+name+", doc, read, *", "p, role:a, /wards/"+name+"/payroll, read")
		for _, link := range []string{"g, role:" + name + ", role:b", "g, user:kim, role:" + name} {
			const rule = "\ng, role:b, role:c\np, role:c, doc, read, *, "
			wantProblems(t, refusal(t, []casbin.File{file("p.csv", link+rule+"deny")}), fmt.Sprintf("p.csv:1:%d: a deny can lapse", strings.Index(link, "role:"+name)+1))
			if len(parse(t, link+rule+"allow").Warnings()) == 0 {
				t.Errorf("%s gives no warning", link)
			}
		}
	}
	for _, rest := range []string{
		"doc, read, team=${TEAM}", "doc, read, team=a-$env", `doc, read, "team=a-{b,c}"`, "doc, read, team=!hr", "doc, read, size=>5", `doc, read, "team=[a,b]"`, "doc, read, id=:id", "doc.<kind>, read, *", "doc, __ACTION__, *",
		"doc, read, team=a-?", "doc, read, team=a-[123]", "NULL, read, *", "doc, NULL, *",
		"/a?b=1, read", "/a%20b, read", "/a$, read", "/[id], read", "/a|/b, read", "/a, GET", "/a, Delete",
	} {
		starts = append(starts, "p, role:a, "+rest)
	}
	for _, path := range []string{"/a//b", "/a/../b/*", "https://example.com/a"} {
		wantProblems(t, refusal(t, []casbin.File{file("p.csv", "p, role:a, "+path+", read, deny")}), "p.csv:1:12: can never match")
	}
	for _, start := range starts {
		refusal(t, []casbin.File{file("p.csv", start+", deny")})
		if len(parse(t, start+", allow").Warnings()) == 0 {
			t.Errorf("%s gives no warning", start)
		}
	}
}

func TestDeniesUnderACustomModel(t *testing.T) {
	t.Parallel()
	everyone := casbin.WithModel(withMatcher(`(g(r.sub, p.sub) || p.sub == "role:everyone") && r.action == p.action`))
	policy := parse(t, "p, role:a, read, allow\np, everyone, read, deny", everyone)
	if got := policy.Enforce([]string{"role:a"}, casbin.Request{ResourceType: "doc", Action: "read"}); got.Code != decision.ExplicitDeny {
		t.Errorf("got %+v", got)
	}
	domains := casbin.WithModel(modelOf(fourFields, "sub, eft", allowAndDeny, "g(r.sub, p.sub, r.resource_type)", "g = _, _, _"))
	wantProblems(t, refusal(t, []casbin.File{file("p.csv", "g, user:a, role:b, ${TYPE}\np, role:b, deny")}, domains), "p.csv:1:20: a deny can lapse")
}

func TestRealNamesAreNoPlaceholders(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"HOST$", `CORP\dave`, "{6F9619FF-8B86-D011-B42D-00C04FC964FF}", "auth0|123", "a.b+c@example.com", "c++", "Sales (EU)", "[team-a] ops", "/org/team", "dependabot[bot]", "Who is in?"} {
		wantProblems(t, parse(t, "p, role:"+name+", doc, read, *, deny\ng, role:"+name+", role:b").Warnings())
	}
	parse(t, "p, role:a, /v1/things:purge, write, deny\np, role:a, /odata/$batch, write, deny\np, role:a, /My Files/*, read, deny")
	policy := parse(t, "p, role:a, room, read, *, allow\np, role:a, room, read, id=%21abc%3Cx>-%3F, deny")
	if got := policy.Enforce([]string{"role:a"}, casbin.Request{ResourceType: "room", Action: "read", Dimensions: dims{"id": "!abc<x>-?"}}); got.Allowed {
		t.Errorf("an escaped value does not match: %+v", got)
	}
}

func TestColumnsAreReadAsTheHeaderNamesThem(t *testing.T) {
	t.Parallel()
	want := []string{"p, role:clerk, ledger, delete, *, deny", "g, user:kim, role:clerk"}
	for name, text := range map[string]string{
		"swapped":           "ptype,subject,action,resource,dimensions,effect\np,role:clerk,delete,ledger,*,deny\ng,user:kim,role:clerk",
		"columns moved":     "Effect;PType;Sub;Act;Resource Type;Dims\ndeny;p;role:clerk;delete;ledger;*\n;g;user:kim;;role:clerk",
		"link typed in":     "ptype,effect,dims,role,obj,act\np,deny,*,role:clerk,ledger,delete\ng,user:kim,role:clerk",
		"table":             "id,ptype,v0,v1,v2,v3,v4,v5\n1,p,role:clerk,ledger,delete,*,deny,NULL\n2,g,user:kim,role:clerk,NULL,NULL,NULL,NULL",
		"table, no header":  "1\tp\trole:clerk\tledger\tdelete\t*\tdeny\t\\N\n2\tg\tuser:kim\trole:clerk\t\\N\t\\N\t\\N\t\\N",
		"table, more to it": "v1,v0,p_type,v2,v3,v4,_id,created_at\nledger,role:clerk,p,delete,*,deny,a1,2026\nrole:clerk,user:kim,g,,,,a2,2026",
		"data frame":        ",ptype,sub,obj,act,dims,eft,comment\n0,p,role:clerk,ledger,delete,*,deny,why\n1,g,user:kim,role:clerk,,,,why",
		"two headers":       "ptype,sub,act,obj,dims,eft\np,role:clerk,delete,ledger,*,deny\nptype,user,role\ng,user:kim,role:clerk",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			policy := parse(t, text)
			if diff := cmp.Diff(want, lines(policy)); diff != "" {
				t.Error(diff)
			}
			wantProblems(t, policy.Warnings())
		})
	}
}

func TestDoubtfulHeaders(t *testing.T) {
	t.Parallel()
	policy := parse(t, "ptype,sub,act,thing,eft\np,role:a,read,/x,deny")
	wantProblems(t, policy.Warnings(), `p.csv:1:15: the column "thing" is read as the field "resource"`)
	wantProblems(t, parse(t, "ptype,obj,sub,act,eft\np,/x,role:a,read,deny\ng,role:a,role:b").Warnings(), `p.csv:3:10: the member is "role:b"`)
	if got := lines(policy); !slices.Equal(got, []string{"p, role:a, /x, read, deny"}) {
		t.Errorf("got %q", got)
	}
	for text, want := range map[string]string{
		"ptype,subject,resource,action,id,effect\np,role:a,*,delete,id=7,allow":     "p, role:a, *, delete, id=7, allow",
		"ptype,role,method,action,effect\np,role:a,pkg.Svc/Drop,*,deny":             "p, role:a, pkg.Svc/Drop, *, deny",
		"ptype,sub,method,operation,eft\np,role:a,pkg.Svc/Drop,write,deny":          "p, role:a, pkg.Svc/Drop, write, deny",
		"ptype,sub,act,method,eft\np,role:a,write,pkg.Svc/Drop,deny":                "p, role:a, pkg.Svc/Drop, write, deny",
		"# ptype,sub,act,obj,dims,eft\np,role:a,delete,ledger,*,deny":               "p, role:a, delete, ledger, *, deny",
		"# p; Subject; Action; Resource\np,role:a,delete,ledger,*,deny":             "p, role:a, delete, ledger, *, deny",
		"ptype,role,subject,resource,action,dimensions,effect\ng,role:b,role:a,,,,": "g, role:a, role:b",
	} {
		if doubtful := parse(t, text); !slices.Equal(lines(doubtful), []string{want}) || len(doubtful.Warnings()) == 0 {
			t.Errorf("%q is read as %q, with the warnings %q", text, lines(doubtful), doubtful.Warnings())
		}
	}
	for text, want := range map[string]string{
		"ptype,v0,v1g,role:a,role:b":                                             "p.csv:1:1: a line starts with",
		"ptype" + strings.Repeat(",x", 64):                                       "p.csv:1:133: limit of 64 columns",
		"ptype,sub,obj,act,dims,note\np,role:a,/doc,read,allow,deny":             "p.csv:2:26: this deny is no part of the rule",
		"ptype,sub,act,dims,eft":                                                 `p.csv:1:1: no column for the field "resource"`,
		"id,ptype,v0,v1,v2,v3,v4\np,role:a,doc,read,*,deny":                      "p.csv:2:3: by the header on line 1",
		"id,ptype,v0,v1,v2,v3,v4,deleted_at\n1,p,role:a,doc,read,*,allow,monday": "p.csv:2:29: there is an extra field",
	} {
		wantProblems(t, refusal(t, []casbin.File{file("p.csv", text)}), want)
	}
	wantProblems(t, parse(t, "# p, subject, resource type, action, dimensions, effect\n# By user, action, and then, if need be, path\n"+docRules("*, deny")).Warnings())
	custom := parse(t, "ptype,act,sub,eft\np,read,role:a,allow", casbin.WithModel(withMatcher("g(r.sub, p.sub) && r.action == p.action")))
	if got := custom.Enforce([]string{"role:a"}, casbin.Request{ResourceType: "doc", Action: "read"}); !got.Allowed {
		t.Errorf("under a custom model: %+v", got)
	}
}

func TestLoadNamesTheRulesThatItDoesNotRead(t *testing.T) {
	t.Parallel()
	rules := &fstest.MapFile{Data: []byte("# Ours.\np, role:a, doc, read, *, deny")}
	folder := fstest.MapFS{"more.csv.txt": rules, "~$rules.csv": {Data: []byte{4, 0, 0}}, "README.md": {Data: []byte("Write\np, role:a, ...")}}
	if _, err := casbin.Load(folder); err == nil || !strings.Contains(err.Error(), "more.csv.txt: ") {
		t.Errorf("got %v", err)
	}
	folder["rules.csv"] = rules
	policy, err := casbin.Load(folder)
	if err != nil {
		t.Fatal(err)
	}
	wantProblems(t, policy.Warnings(), "more.csv.txt: seems to hold rules")
}

package casbin_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/postern-authz/postern/casbin"
)

const clean = `p, role:rédacteur, policy.*, *, namespace=hr&attribute=a%26b, allow
p, role:temp, policy.*, delete, *, deny
g, "role:CN=Ops,OU=Groups", role:rédacteur
g, role:Domain Admins, role:temp
`

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	encode := func(e encoding.Encoding) string {
		text, err := e.NewEncoder().String(clean)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	quoted := `"` + strings.TrimSuffix(swap(`, "`, `","`, `", `, `","`, ", ", `","`, "\n", "\"\n\""), `"`)
	forms := map[string]string{
		"byte order mark":       "\uFEFF" + clean,
		"UTF-16":                encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16, big-endian":    encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"Windows-1252":          encode(charmap.Windows1252),
		"CRLF":                  swap("\n", "\r\n"),
		"CR":                    swap("\n", "\r"),
		"no final newline":      strings.TrimSpace(clean),
		"no spaces":             swap(", ", ","),
		"spaces":                swap(", ", "  ,  ", "\n", "  \n  ", "namespace=hr&", "namespace = hr & "),
		"tabs as padding":       swap(", ", "\t,\t", "\n", "\t\n\t", "namespace=hr&", "namespace\t=\thr\t&\t"),
		"non-breaking spaces":   swap(", ", "\u00a0,\u00a0", "\n", "\u00a0\n", "namespace=hr&", "namespace\u00a0=\u00a0hr\u202f&\u00a0"),
		"blank rows":            swap("\n", "\n\n \t\n,,,,,\n;;;\n\"\",\"\"\n"),
		"trailing empty cells":  swap("\n", ",, ,\n"),
		"semicolons":            swap(", ", ";"),
		"semicolons, no quotes": swap(", ", ";", `"`, "", "\n", ";;\n"),
		"tabs":                  swap(", ", "\t", "\n", "\t\t\n"),
		"bars":                  swap(", ", "|"),
		"sep line":              "sep=;\n" + swap(", ", ";"),
		"every cell quoted":     quoted,
		"every line one cell":   `"` + strings.TrimSuffix(swap(`"`, `""`, "\n", "\"\n\""), `"`),
		"header":                "ptype,v0,v1,v2,v3,v4\n" + clean,
		"quoted header":         `"PType";"subject";"type";"action";"dimensions";"effect"` + "\n" + clean,
		"capitals":              swap("p, role", "P, ROLE", "g, ", "G, ", "allow", "ALLOW", "deny", "Deny", "role:", "Role:"),
		"comment lines":         "# it's \"ours\n  #p, role:x, *, *, *, allow\n\"# quoted, too\",,\n,,# late\n" + clean,
		"trailing comments":     swap("\n", " # why, \"really\n"),
		"comment in a cell":     swap("\n", ",#why\n"),
		"comment against deny":  swap("deny", "deny#why, really"),
		"quoted comment":        swap("deny", `"deny # why"," really"`),
	}
	want := parse(t, clean)
	if diff := cmp.Diff(strings.Split(strings.TrimSpace(clean), "\n"), lines(want)); diff != "" {
		t.Fatalf("the clean file is not canonical:\n%s", diff)
	}
	for name, text := range forms {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			got := parse(t, text)
			if diff := cmp.Diff(lines(want), lines(got)); diff != "" {
				t.Error(diff)
			}
			if got.Digest() != want.Digest() {
				t.Errorf("digest = %s, want %s", got.Digest(), want.Digest())
			}
			if name == "Windows-1252" {
				wantProblems(t, got.Warnings(), `p.csv:1:4: not UTF-8, so it is taken for Windows-1252, and this is read as "role:rédacteur"`)
			} else {
				wantProblems(t, got.Warnings())
			}
		})
	}
}

func TestErrors(t *testing.T) {
	t.Parallel()
	const scoped = "p, role:a, doc, read, %s, deny" // The dimensions start in column 23.
	scope := func(dimensions string) string { return fmt.Sprintf(scoped, dimensions) }
	cases := []struct{ line, want string }{
		{"Guard rules", `1: a line starts with "p,"`},
		{"p2, role:a, doc, read, *, deny", `1: not with "p2"`},
		{"// p, role:a, doc, read, *, deny", `1: "#" for a comment`},
		{", p, role:a, doc, read, *, deny", `1: not with ""`},
		{"ptype, role:a, doc, read, *, deny", `1: not with "ptype"`},
		{"p role:a doc read * deny", `1: a line starts with`},
		{"\u200bp, role:a, doc, read, *, deny", `1: not with "\u200bp"`},
		{"# note\u2028p, role:a, doc, read, *, deny", "1: Unicode line break"},

		{"p, role:a, doc, read", "21: a field is missing"},
		{"p, role:a, doc, read, *", "24: a field is missing"},
		{"p, role:a, doc, read, *, deny, now", "32: extra field"},
		{"p, role:a, doc, read, a=1, b=2, deny", `33: join dimensions with "&"`},
		{"p, role:CN=Ops,OU=Groups, doc, read, *, deny", "41: quote a name that holds a comma"},
		{"p, role:team #1, doc, read, *, deny", `14: quote a name that holds a "#"`},
		{"p, role:a, doc, read, *, dney", `26: the effect is "dney"; write "allow" or "deny"`},
		{"p, , doc, read, *, deny", "4: the subject is empty"},
		{"p, role:a, , read, *, deny", "12: the resource type is empty"},
		{"p, role:a, doc, , *, deny", "17: the action is empty"},
		{"p, role:a, doc, namespace=hr, deny", "17: looks like dimensions"},
		{"g, user:a", "10: a field is missing"},
		{"g, alice, role:admin, tenant-a", "23: no domain"},
		{"g, user:a, role:team #1", "22: could be a comment or part of the role"},

		{"p, role:a, *.key, read, *, deny", `12: Casbin would read "*.key" as "*"`},
		{"p, role:a, doc, re*d, *, deny", `17: Casbin would read "re*d" as "re*"`},
		{"p, role:a, doc.**, read, *, deny", "12: a star can only end the resource type"},
		{"p, role:a, /a/*/b, read, deny", "12: a star can only end the path"},
		{"p, role:a, .*, read, *, deny", "12: not a regular expression"},
		{"p, role:a, doc, read|write, *, deny", "17: write a line for each"},
		{`p, role:a, doc, "read,write", *, deny`, "18: write a line for each"},
		{"p, role:a, doc, !read, *, deny", "17: is not one name"},
		{"p, *, doc, read, *, deny", "4: role:unknown is every authenticated caller"},
		{"g, role:team-*, role:a", "4: subjects match exactly"},
		{"g, user:a, role:", "12: is incomplete"},
		{"g, :a, role:b", "4: is incomplete"},

		{scope(""), `23: write "*" to match any`},
		{scope("namespace=hr*"), `33: "namespace=*" for any`},
		{scope("namespace=hr;attribute=x"), `33: "namespace=hr&attribute=x"`},
		{scope("namespace=hr|finance"), `33: a line for each, starting with "namespace=hr"`},
		{scope("namespace"), `23: write "namespace=VALUE", or "namespace=*"`},
		{scope("namespace="), "23: has no value"},
		{scope("team=R&D"), `30: an "&" within a value is %26`},
		{scope("a=1&a=2"), `27: the key "a" is repeated`},
		{scope("a=1&&b=2"), "27: has no key"},
		{scope("*&a=1"), "23: has no key"},
		{scope("=hr"), "23: has no key"},
		{scope("namespace==hr"), `33: write "namespace=hr"`},
		{scope("namespace!=hr"), `23: "namespace!" is not a key`},
		{scope("name*=hr"), "23: is not a key"},
		{scope("namespace=%2A"), `33: "%2A" is not an escape`},
		{scope("off=50%"), `29: write "%" as %25`},
		{scope(strings.Repeat("a=1&", 64) + "b=2"), "23: the limit of 64 dimensions"},

		{`p, "role:a, doc, read, *, deny`, "4: never closed"},
		{`p, "role:a"b, doc, read, *, deny`, "12: text follows the closing quote"},
		{`p, role:a", doc, read, *, deny`, `10: stray quote (")`},
		{`p, “role:a”, doc, read, *, deny`, "4: stray quote (“)"},
		{`p, 'role:a', doc, read, *, deny`, "4: stray quote"},
		{`p, "role:""a"" b", doc, read, *, deny`, "5: stray quote"},
		{scope(`namespace="hr"`), "33: stray quote"},
		{scope(`namespace='hr'`), "33: stray quote"},
		{scope("namespace=hr\u200b"), "35: invisible character U+200B"},
		{"p, rôle:a\u00adb, doc, read, *, deny", "10: invisible character U+00AD"},
		{"p, role:a\tb, doc, read, *, deny", "10: invisible character U+0009"},
		{"p, role:a\x00, doc, read, *, deny", "10: damaged"},
	}
	for _, c := range cases {
		t.Run(c.line, func(t *testing.T) {
			t.Parallel()
			wantProblems(t, refusal(t, []casbin.File{file("p.csv", "# rules\n"+c.line)}), "p.csv:2:"+c.want)
		})
	}
}

func TestWarnings(t *testing.T) {
	t.Parallel()
	cases := []struct{ line, readAs, want string }{
		{"g, role: admin, role:b", "g, role:admin, role:b", `4: is read as "role:admin"`},
		{"g, Domain Admins, role:b", "g, role:Domain Admins, role:b", `4: or "user:Domain Admins" if it is a user`},
		{`g, "CN=Ops,OU=Groups", role:b`, `g, "role:CN=Ops,OU=Groups", role:b`, "5: is read as a role"},
		{"g, user:a, admin", "g, user:a, role:admin", "12: is read as a role"},
		{"p, alice, doc, read, *, deny", "", "4: denies reach both"},
		{"g, agent:copilot, role:b", "", `4: no token yields a subject of kind "agent"`},
		{"g, urn:group:ops, role:b", "", `4: write "role:urn:group:ops"`},
		{"g, role:role:a, role:b", "", `4: write "role:a"`},
		{"g, user:alice@example.com, role:b", "", `4: user ids come from the "sub" claim`},
		{"g, role:b, user:a", "", "12: check the order"},
		{"g, user:a, role:b role:c", "", "12: is read as one name"},
		{"g, user:a, role:b;;;", "", "12: is read as one name"},
		{"g, user:a, role:b#why", `g, user:a, "role:b#why"`, "12: is read as part of the role"},
		{`"g","user:a","role:b # why"," really"`, "g, user:a, role:b", `15: the role is read as "role:b"`},
		{"g, user:a, role:hr–admin", "", "19: U+2013"},
		{"g, user:O’Brien, role:b", "", "10: U+2019"},
		{"g, role:Domain\u00a0Admins, role:b", "", "15: U+00A0"},
		{"g, role:ad\u200dmin, role:b", "", "11: U+200D"},
		{"g, role:adm\u0456n, role:b", "", "12: U+0456"},
		{"g, role:rÃ©dacteur, role:b", "", "4: wrong encoding"},
		{"g, role:cafe\u0301, role:b", "", "4: composed form"},
		{"p, role:a, doc, \uff0a, *, deny", "", "17: U+FF0A"},
		{"p, role:a, doc, Delete, *, deny", "", `17: "Delete" does not match "delete"`},
		{"p, role:a, doc, read, a=1 b=2, deny", "", "25: is read as one value"},
		{`p, role:a, doc, read, "a=1,2", deny`, "", "26: is read as one value"},
		{"p, role:a, doc, read, a=!hr, allow", "", "25: with an operator"},
		{"p, role:a, policy.attribute, delete, deny", "", "12: if it is a resource type"},
		{"p, role:a, /users/:id, delete, allow", "", "12: letter for letter"},
		{"p, role:a, /users, GET, allow", "", `20: no RPC or HTTP request has the action "GET"`},
	}
	for _, c := range cases {
		t.Run(c.line, func(t *testing.T) {
			t.Parallel()
			text := c.line
			if text[0] != 'p' {
				text += "\np, role:b, *, *, *, allow"
			}
			policy := parse(t, text)
			wantProblems(t, policy.Warnings(), "p.csv:1:"+c.want)
			if c.readAs == "" {
				c.readAs = c.line
			}
			if got := lines(policy); !slices.Contains(got, c.readAs) {
				t.Errorf("read as %q, want %q", got, c.readAs)
			}
		})
	}
}

func TestUnusualNamesLoadQuietly(t *testing.T) {
	t.Parallel()
	want := []string{
		`p, role:개발자, 문서, 읽기, 부서=coordenação, allow`,
		`p, "role:CN=""Smith, J"",OU=x", doc, read, owner=auth0%7C1&dn=CN%3Da%2COU%3Db, allow`,
		`p, "role:team # 1", doc, read, url=https://example.com/a, allow`,
		`g, user:auth0|123, role:https://example.com/admins`,
		`g, user:O'Brien, "role:team #1"`,
		`g, "user:alice_example.com#EXT#@example.org", "role:c#"`,
		`g, user:role:admin, role:администратор`,
	}
	policy := parse(t, strings.Join(want, "\n"), casbin.WithUserClaim("email"))
	wantProblems(t, policy.Warnings())
	if diff := cmp.Diff(want, lines(policy)); diff != "" {
		t.Error(diff)
	}
}

func TestDuplicatesLoadWithAWarning(t *testing.T) {
	t.Parallel()
	policy, err := casbin.Parse([]casbin.File{
		file("a.csv", "p, role:a, doc, read, x=1&y=%7C, allow\ng, user:u, role:a"),
		file("b.csv", "P;role:a;doc;read;y=%7c&x=1;Allow\ng, user:u, Role:a\np, role:a, doc, read, x=1&y=%7C, deny"),
	})
	if err != nil {
		t.Fatal(err)
	}
	wantProblems(t, policy.Warnings(), "b.csv:1:1: repeats the one at a.csv:1", "b.csv:2:1: repeats the one at a.csv:2")
}

func TestAllErrorsComeAtOnce(t *testing.T) {
	t.Parallel()
	got := refusal(t, []casbin.File{
		file("b.csv", "g, user:a\n"),
		file("a.csv", "p, role:a, *, *, *, allow\r\np, role:*, *.key, read, a&b=*, dney\r\nnonsense"),
	})
	wantProblems(t, got,
		"a.csv:2:4: star", "a.csv:2:12: star", "a.csv:2:25: no value", "a.csv:2:32: effect", "a.csv:3:1: nonsense",
		"b.csv:1:10: missing")
}

func TestReportsStayBounded(t *testing.T) {
	t.Parallel()
	errors := refusal(t, []casbin.File{file("p.csv", strings.Repeat(strings.Repeat("x", 1000)+"\n", 1000))})
	if len(errors) != 101 {
		t.Fatalf("got %d errors, want 100 and a note", len(errors))
	}
	wantProblems(t, errors[99:], `p.csv:100:1: xxx..."`, "p.csv:101:1: more than 100 errors")

	warnings := parse(t, strings.Repeat("p, role:a, *, *, *, allow\n", 1000)+"g, alice, role:a").Warnings()
	if len(warnings) != 101 {
		t.Fatalf("got %d warnings, want 100 of one kind and one of another", len(warnings))
	}
	wantProblems(t, warnings[99:], "p.csv:101:1: further warnings of this kind are left out", "p.csv:1001:4: read as a role")
}

// FuzzParse checks that whatever loads means the same as its canonical text.
func FuzzParse(f *testing.F) {
	f.Add(clean)
	f.Add("sep=;\n\"P\";alice;/a/*;read;\"deny # why\"\ng\tbob\tadmin # why")
	f.Add(`p, "role:a ""b"" #c", doc, read, a = %3d & b=*, deny#why`)
	f.Fuzz(func(t *testing.T, text string) {
		policy, err := casbin.Parse([]casbin.File{file("p.csv", text)})
		if err != nil {
			return
		}
		again := parse(t, strings.Join(lines(policy), "\n"))
		if diff := cmp.Diff(lines(policy), lines(again)); diff != "" {
			t.Error(diff)
		}
	})
}

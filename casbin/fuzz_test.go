package casbin_test

import (
	"encoding/csv"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/source"
)

// FuzzProblemsHaveAPlace checks that each error and warning is at a line and a column that the file has.
func FuzzProblemsHaveAPlace(f *testing.F) {
	f.Add("p, role:a, doc, read, a=%zz&&b, allow\ng, alice, \"admin\" x\np, \"a")
	f.Add("\"p, role:é, \"\"doc\"\", read, *, maybe\"\ng;user:a@b;c#d #e")
	f.Add("p\trole:a\t/a/:id\tget\tdeny#why\np|a|/b|read|allow|\u200b\n# \u2028")
	f.Fuzz(func(t *testing.T, saved string) {
		text, err := source.Text(file("p.csv", saved))
		if err != nil {
			return
		}
		policy, err := casbin.Parse([]casbin.File{file("p.csv", saved)})
		problems := policy.Warnings()
		if refused, ok := errors.AsType[*casbin.LoadError](err); ok {
			problems = refused.Problems
		}
		if (err == nil) != (policy != nil) || err != nil && len(problems) == 0 {
			t.Fatalf("got %v and %v", policy, err)
		}
		rows := strings.Split(text, "\n")
		for _, problem := range problems {
			if problem.File == "" { // It is about the whole policy.
				continue
			}
			if problem.Line < 1 || problem.Line > len(rows) || problem.Column < 1 || problem.Column > utf8.RuneCountInString(rows[problem.Line-1])+1 {
				t.Errorf("the file has no such place: %s", problem)
			}
			if strings.ContainsAny(problem.Message, "\n\x1b") || strings.Contains(problem.Message, "%!") && !strings.Contains(text, "%") {
				t.Errorf("the message is garbled: %q", problem.Message)
			}
		}
	})
}

// FuzzSpreadsheetRows saves each line that loads as encoding/csv would, with every separator.
func FuzzSpreadsheetRows(f *testing.F) {
	f.Add(`p, "role:a, ""b"" c", doc.*, read, a=1&b=%3d, deny`)
	f.Add("p, alice, /a;b|c, write, allow\ng, alice, staff")
	f.Add(`g, "user:a;b", "role:c#"`)
	f.Add(`g, ",:a", b`)
	f.Fuzz(func(t *testing.T, text string) {
		policy, err := casbin.Parse([]casbin.File{file("p.csv", text)})
		if err != nil {
			return
		}
		reader := csv.NewReader(strings.NewReader(strings.Join(lines(policy), "\n")))
		reader.TrimLeadingSpace, reader.FieldsPerRecord = true, -1
		rows, err := reader.ReadAll()
		if err != nil {
			t.Fatalf("%q is not CSV: %v", lines(policy), err)
		}
		if strings.Contains(strings.Join(slices.Concat(rows...), ""), "#") {
			return // The library does not know that it needs quotes.
		}
		for _, separator := range ",;|\t" {
			if separator == '\t' && slices.ContainsFunc(rows, func(row []string) bool { return strings.IndexAny(row[1], ",;") == 0 }) {
				continue // A tab before another separator is padding.
			}
			var saved strings.Builder
			writer := csv.NewWriter(&saved)
			writer.Comma, writer.UseCRLF = separator, true
			if err := writer.WriteAll(rows); err != nil {
				t.Fatal(err)
			}
			if diff := cmp.Diff(lines(policy), lines(parse(t, saved.String()))); diff != "" {
				t.Errorf("%q reads otherwise:\n%s", saved.String(), diff)
			}
		}
	})
}

// FuzzDimensions checks that a rule matches what its dimensions say, and nothing that differs in one of them.
func FuzzDimensions(f *testing.F) {
	f.Add("a=1&b=*", "2")
	f.Add(" b = x%3dy & a.b/c = %25%26%2c%3B%7c ", "x%3Dy")
	f.Add("é=a=b,c&k=%2525", "%")
	f.Fuzz(func(t *testing.T, written, other string) {
		if !utf8.ValidString(written) || strings.ContainsAny(written, "\r\n#") || strings.TrimSpace(written) == "*" {
			return
		}
		policy, err := casbin.Parse([]casbin.File{file("p.csv", `p, role:a, doc, read, "`+strings.ReplaceAll(written, `"`, `""`)+`", allow`)})
		if err != nil {
			return
		}
		allows := func(dimensions map[string]string) bool {
			one := policy.Enforce([]string{"role:a"}, casbin.Request{ResourceType: "doc", Action: "read", Dimensions: dimensions}).Allowed
			if row := policy.Filter([]string{"role:a"}, "doc", "read").Allows(dimensions); row != one {
				t.Fatalf("for %q a decision gives %t, and a filter %t", dimensions, one, row)
			}
			return one
		}
		spelled := map[string]string{}
		for condition := range strings.SplitSeq(written, "&") {
			key, value, _ := strings.Cut(condition, "=")
			spelled[strings.TrimSpace(key)], err = url.PathUnescape(strings.TrimSpace(value))
			if err != nil {
				t.Fatalf("%q is accepted: %v", value, err)
			}
		}
		if !allows(spelled) {
			t.Fatalf("%q is denied", spelled)
		}
		for key, value := range spelled {
			changed := maps.Clone(spelled)
			changed[key] = other
			if allows(changed) != (value == "*" || value == other) {
				t.Errorf("the answer for %q is wrong", changed)
			}
			delete(changed, key)
			if allows(changed) {
				t.Errorf("%q is allowed without %q", changed, key)
			}
		}
	})
}

// FuzzModels checks that any model is either refused at a place, or decides as its explanation says.
func FuzzModels(f *testing.F) {
	for _, kind := range modelKinds {
		f.Add(kind.model(), "p, ann, doc, read\np, staff, t1, doc, read, deny\ng, ann, staff")
	}
	f.Add(modelKinds["eval"].model(), "p, r.obj.dom in ('t1') ? true : -r.sub.Age > 1, read, allow")
	f.Fuzz(func(t *testing.T, model, rules string) {
		policy, err := casbin.Parse([]casbin.File{file("p.csv", rules)}, withModel(model))
		if err != nil {
			if refused, ok := errors.AsType[*casbin.LoadError](err); !ok || refused.Problems[0].File == "" {
				t.Fatalf("the error has no place: %v", err)
			}
			return
		}
		subjects, request := parseQuestion("user:ann doc read dom=t1")
		got, explained := policy.Enforce(subjects, request), policy.Explain(subjects, request)
		if got.Allowed != explained.Allowed || got.Code != explained.Code || strings.Contains(got.Detail, "runtime error") {
			t.Errorf("got %+v, explained as %+v", got, explained)
		}
	})
}

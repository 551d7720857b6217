package relations_test

import (
	"fmt"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/postern-authz/postern/internal/model/relations"
)

var (
	typeNames     = []string{"a", "b"}
	relationNames = []string{"p", "q", "r"}
	objectNames   = []string{"a:1", "a:2", "a:3", "b:1", "b:2"}
	// No tuple names user:3.
	userNames = []string{"user:1", "user:2", "user:3"}
)

// rewrite is a definition as the test knows it.
type rewrite struct {
	// form is "direct", "computed", "from" or an operator.
	form     string
	name     string
	subjects []string
	operands []rewrite
}

func (r rewrite) String() string {
	switch r.form {
	case "direct":
		return "[" + strings.Join(r.subjects, ", ") + "]"
	case "computed":
		return r.name
	case "from":
		return r.name + " from parent"
	default:
		return fmt.Sprintf("(%s %s %s)", r.operands[0], r.form, r.operands[1])
	}
}

// drawRewrite puts a list of types only where the language allows one: first.
func drawRewrite(t *rapid.T, depth int, direct []string) rewrite {
	if depth > 0 && rapid.IntRange(0, 2).Draw(t, "nests") > 0 {
		form := rapid.SampledFrom([]string{"or", "or", "but not", "and"}).Draw(t, "operator")
		return rewrite{form: form, operands: []rewrite{drawRewrite(t, depth-1, direct), drawRewrite(t, depth-1, nil)}}
	}
	if direct != nil {
		return rewrite{form: "direct", subjects: direct}
	}
	return rewrite{form: rapid.SampledFrom([]string{"computed", "from"}).Draw(t, "form"), name: rapid.SampledFrom(relationNames).Draw(t, "name")}
}

// world is a random model with tuples, and a plain evaluator of them.
type world struct {
	model       string
	definitions map[string]rewrite
	tuples      []string
}

func drawWorld(t *rapid.T) world {
	for {
		w, accepted := drawModel(t)
		// Some models have a relation that nobody can have.
		if errs := relations.ModelKind.Check(drafts(w.model)[0].Message).Errors; len(errs) == 0 {
			w.tuples = rapid.SliceOfNDistinct(rapid.SampledFrom(accepted), 10, 40, rapid.ID).Draw(t, "tuples")
			// Public grants are few among all tuples, but exceptions to them must be common.
			public := where(accepted, func(tuple string) bool { return strings.HasSuffix(tuple, "*") && !slices.Contains(w.tuples, tuple) })
			w.tuples = append(w.tuples, where(public, func(string) bool { return rapid.Bool().Draw(t, "public") })...)
			t.Log(w.model)
			return w
		} else if !strings.HasPrefix(errs[0].Message, "nobody can have") {
			t.Fatalf("%v in\n%s", errs, w.model)
		}
	}
}

func drawModel(t *rapid.T) (w world, accepted []string) {
	w = world{model: header, definitions: map[string]rewrite{}}
	for _, objectType := range typeNames {
		w.model += "type " + objectType + "\n  relations\n    define parent: [a, b]\n"
		accepted = append(accepted, tuplesOf(objectType, "parent", typeNames)...)
		for _, name := range relationNames {
			var direct []string
			if rapid.IntRange(0, 5).Draw(t, "computed") < 5 {
				others := rapid.SampledFrom([]string{"user:*", "user:*", "a#p", "a#q", "b#p", "b#r"})
				direct = append(rapid.SliceOfNDistinct(others, 0, 3, rapid.ID).Draw(t, "subjects"), "user")
			}
			w.definitions[objectType+"#"+name] = drawRewrite(t, 2, direct)
			w.model += fmt.Sprintf("    define %s: %s\n", name, w.definitions[objectType+"#"+name])
			accepted = append(accepted, tuplesOf(objectType, name, direct)...)
		}
	}
	return w, accepted
}

func ofType(objectType string) []string {
	return slices.DeleteFunc(slices.Concat(objectNames, userNames[:2]), func(name string) bool { return relations.TypeOf(name) != objectType })
}

// subjectsOf returns the subjects of a kind such as "user", "user:*" or "a#p".
func subjectsOf(kind string) []string {
	if kind == "user:*" {
		return []string{kind}
	}
	objectType, _, _ := strings.Cut(kind, "#")
	subjects := ofType(objectType)
	for i := range subjects {
		subjects[i] += kind[len(objectType):]
	}
	return subjects
}

func tuplesOf(objectType, relation string, kinds []string) (tuples []string) {
	for _, object := range ofType(objectType) {
		for _, kind := range kinds {
			for _, subject := range subjectsOf(kind) {
				tuples = append(tuples, object+"#"+relation+"@"+subject)
			}
		}
	}
	return tuples
}

// truth is that of Kleene's logic, in which "or" is max and "and" is min. What a cycle leaves open stays unknown.
type truth int

const (
	no truth = iota - 1
	unknown
	yes
)

// solve returns the truth of each "object#relation" for a subject, by evaluating all of them until none changes.
func (w world) solve(subject string) map[string]truth {
	known := map[string]truth{subject: yes}
	for changed := true; changed; {
		changed = false
		for _, object := range objectNames {
			for _, name := range relationNames {
				if userset := object + "#" + name; known[userset] == unknown {
					known[userset] = w.evaluate(known, subject, object, name, w.definitions[relations.TypeOf(object)+"#"+name])
					changed = changed || known[userset] != unknown
				}
			}
		}
	}
	return known
}

func (w world) evaluate(known map[string]truth, subject, object, relation string, r rewrite) truth {
	operand := func(i int) truth { return w.evaluate(known, subject, object, relation, r.operands[i]) }
	switch r.form {
	case "or":
		return max(operand(0), operand(1))
	case "and":
		return min(operand(0), operand(1))
	case "but not":
		return min(operand(0), -operand(1))
	case "computed":
		return known[object+"#"+r.name]
	}
	result, direct, parent := no, object+"#"+relation+"@", object+"#parent@"
	for _, tuple := range w.tuples {
		if named, ok := strings.CutPrefix(tuple, parent); ok && r.form == "from" {
			result = max(result, known[named+"#"+r.name])
		}
		switch named, ok := strings.CutPrefix(tuple, direct); {
		case !ok || r.form != "direct":
		case named == subject || named == "user:*" && relations.TypeOf(subject) == "user":
			result = yes
		case strings.Contains(named, "#"):
			result = max(result, known[named])
		}
	}
	return result
}

package analysis

import (
	"maps"
	"slices"
	"strconv"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
)

// narrowBySample takes a test that boxes cannot express. It rules nothing out, and adds the values that the test names.
func (r *matcherReader) narrowBySample(t template, test *custom.Test) []template {
	r.samplef("the matcher has %.200s", test.Text)
	r.hidesLinks = true
	comparisons := r.policy.Model.Comparisons(test, t.rule)
	isCallerCompared := slices.ContainsFunc(comparisons, func(c custom.Comparison) bool { return c.Operand.Kind == custom.Caller && len(c.Texts) == 0 })
	values := map[string][]string{}
	for _, c := range comparisons {
		axis := axisOf(c.Operand)
		switch c.Operand.Kind {
		case custom.Caller:
			for _, name := range r.textsFor(c) {
				r.addSubject(name)
			}
		case custom.Claim:
			axis = claimAxis + c.Operand.Name
			values[axis] = slices.Concat(values[axis], claimValues(c, r.textsFor(c)), scalarsFor(c))
		case custom.AllDimensions:
		default:
			values[axis] = slices.Concat(values[axis], r.textsFor(c), scalarsFor(c))
			if isCallerCompared && len(c.Texts)+len(c.Numbers) == 0 {
				t.needs = append(slices.Clip(t.needs), callerTest{roleAxis: axis, isHint: true})
			}
		}
	}
	for _, axis := range slices.Sorted(maps.Keys(values)) {
		t.box = t.with(axis, append(r.values(axis, values[axis]...), choice{pattern: star}))
	}
	return []template{t}
}

// textsFor returns the texts of a comparison, with examples in place of patterns.
func (r *matcherReader) textsFor(c custom.Comparison) []string {
	function := c.Function
	if function == "=~" || function == "!~" {
		function = pattern.RegexMatch
	}
	var texts []string
	for _, text := range c.Texts {
		if !slices.Contains(pattern.Functions, function) {
			texts = append(texts, text)
		} else if compiled, err := pattern.Compile(function, text); err == nil {
			texts = append(texts, compiled.Examples(otherWord)...)
		}
	}
	return texts
}

func claimValues(c custom.Comparison, texts []string) (values []string) {
	for _, text := range texts {
		values = append(values, jsonText(text))
		if c.Function == "in" { // The claim may be the list.
			values = append(values, "["+jsonText(text)+"]")
		}
	}
	return values
}

// scalarsFor returns the truth values, or the numbers on both sides of those in a comparison.
func scalarsFor(c custom.Comparison) (values []string) {
	if c.IsBoolean {
		return []string{"true", "false"}
	}
	if len(c.Texts)+len(c.Numbers) == 0 && slices.Contains([]string{"<", "<=", ">", ">="}, c.Function) {
		return []string{"1", "2"}
	}
	for _, text := range c.Numbers {
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			for _, near := range []float64{number - 1, number, number + 1} {
				values = append(values, strconv.FormatFloat(near, 'f', -1, 64))
			}
		}
	}
	return values
}

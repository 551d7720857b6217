package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// unsupplied returns a finding if a rule names a dimension that methods which it matches do not supply.
func (c *methodCheck) unsupplied(r *rule) *Finding {
	var lacking []int
	supplied := map[string]bool{}
	for _, opIndex := range c.governed.matching(r.resource(), r.action()) {
		if o := c.governed.operations[opIndex]; o.supplies(r.region) {
			supplied[o.need.resource()] = true
		} else {
			lacking = append(lacking, opIndex)
		}
	}
	if len(supplied) == 0 {
		return c.neverSupplied(r, lacking)
	}
	// Postern's own methods supply each dimension wherever it applies.
	lacking = slices.DeleteFunc(lacking, func(opIndex int) bool { return c.governed.operations[opIndex].builtin })
	ofTheSameType := slices.DeleteFunc(slices.Clone(lacking), func(opIndex int) bool { return !supplied[c.governed.operations[opIndex].need.resource()] })
	severity, verb := Note, "this deny does not stop"
	switch {
	case r.source.Allow:
		lacking, verb = ofTheSameType, "this rule does not allow"
	case len(ofTheSameType) > 0:
		lacking, severity = ofTheSameType, Warning
	}
	if len(lacking) == 0 {
		return nil
	}
	return &Finding{
		Check: UnsuppliedDimension, Severity: severity, Fix: "declare the dimension there too, or write a rule without it",
		Message: fmt.Sprintf("%s %s, for want of the dimension %s", verb,
			joinFirst(c.describe(lacking, func(o operation) string { return o.Path })), c.governed.operations[lacking[0]].firstLacking(r.region)),
	}
}

func (c *methodCheck) neverSupplied(r *rule, opIndexes []int) *Finding {
	severity, consequence := unmatchedSeverity(r.source.Allow)
	// A method that is not known here may supply it.
	if !c.hasGiven && !c.isConfined(r) {
		return nil
	}
	if c.foreign.overlaps(region{r.resource(), star}) {
		if r.source.Allow {
			return nil
		}
		severity, consequence = Note, firesOnNoKnownMethod
	}
	var keys, missing []string
	for _, opIndex := range opIndexes {
		o := c.governed.operations[opIndex]
		keys = append(keys, o.optional...)
		for key := range o.need.conditions {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	var named []string
	for key := range r.conditions {
		named = append(named, key)
		if !slices.Contains(keys, key) {
			missing = append(missing, key)
		}
	}
	fix := "declare the dimension in the method's option"
	if len(keys) > 0 {
		fix += ", or use what is supplied: " + joinFirst(keys)
	}
	return &Finding{
		Check: UnsuppliedDimension, Severity: severity, Fix: fix,
		Message: consequence + ": no method that it matches supplies " + cmp.Or(strings.Join(missing, " or "), strings.Join(named, " with ")),
	}
}

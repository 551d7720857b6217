package casbin

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
)

// sql is [Filter.SQL] under an operator's model.
func (f *customFilter) sql(table Table) (condition string, args []any, err error) {
	rows, err := f.policy.Conditions(f.request)
	if err != nil {
		return "", nil, fmt.Errorf("this filter has no SQL form, as %w; test each row with Allows", err)
	}
	writer := sqlWriter{Table: table}
	var tests []string
	for _, key := range rows.Required {
		column, known := table.Columns[key]
		if !known {
			return "", nil, fmt.Errorf("the model needs the dimension %q, which Table.Columns lacks; add its column", key)
		}
		if column == NoColumn {
			rows.Allows = nil
		}
		tests = append(tests, writer.column(key)+" IS NOT NULL AND NOT "+writer.meansAll(key))
	}
	allows, denies := table.shapesOf(rows.Allows, true), table.shapesOf(rows.Denies, false)
	switch {
	case len(allows) == 0:
		return "(" + sqlFalse + ")", nil, nil
	case max(len(allows), len(denies)) > maxLookups:
		return "", nil, errors.New("this filter has no SQL form, as its rules combine dimensions in too many ways; test each row with Allows")
	}
	return allOf(append(tests, writer.condition(allows, denies))), writer.args, nil
}

func (t Table) shapesOf(rules [][]custom.Constraint, allow bool) []*shape {
	shapes := shapeSet{storedBooleans: t.Dialect == SQLite && !allow}
	for _, constraints := range rules {
		var keys shape
		var values, prefixes []string
		for _, constraint := range constraints {
			if constraint.IsPrefix {
				keys.prefixed, prefixes = append(keys.prefixed, constraint.Dimension), append(prefixes, constraint.Value)
			} else {
				keys.exact, values = append(keys.exact, constraint.Dimension), append(values, constraint.Value)
			}
		}
		shapes.add(keys, append(values, prefixes...))
	}
	return shapes.sorted()
}

// startsWithOneOf tests whether a rule of a shape with prefixes matches the row, which has all its keys.
func (w *sqlWriter) startsWithOneOf(s *shape) string {
	var names, tests []string
	for i, key := range slices.Concat(s.exact, s.prefixed) {
		name, text := fmt.Sprint("postern_value", i), w.text(key)
		if i >= len(s.exact) {
			text = fmt.Sprintf("substr(%s, 1, length(%s))", text, name)
		}
		names, tests = append(names, name), append(tests, text+" = "+name)
	}
	return w.exists(names, s.tuples, tests)
}

// conditions is [Filter.Conditions] under an operator's model.
func (f *customFilter) conditions() (allows, denies []Condition, err error) {
	rows, err := f.policy.Conditions(f.request)
	isPrefix := func(constraint custom.Constraint) bool { return constraint.IsPrefix }
	if err == nil && slices.ContainsFunc(slices.Concat(slices.Concat(rows.Allows, rows.Denies)...), isPrefix) {
		err = errors.New("a rule names the start of a dimension")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("this filter has no conditions, as %w; decide on each row", err)
	}
	if len(rows.Allows) == 0 {
		return nil, nil, nil
	}
	allows = conditionsFrom(rows.Allows, rows.Required)
	for _, key := range rows.Required {
		// The model decides on no row that stands for all values, and only such a row matches this.
		if slices.ContainsFunc(allows, func(allow Condition) bool { return allow[key] == wildcard }) {
			rows.Denies = append(rows.Denies, []custom.Constraint{{Dimension: key}})
		}
	}
	return allows, conditionsFrom(rows.Denies, nil), nil
}

func conditionsFrom(rules [][]custom.Constraint, required []string) []Condition {
	distinct := map[string]Condition{}
	for _, constraints := range rules {
		condition := Condition{}
		for _, key := range required {
			condition[key] = wildcard
		}
		var key strings.Builder
		for _, constraint := range constraints {
			condition[constraint.Dimension] = constraint.Value
			fmt.Fprintf(&key, "%q=%q", constraint.Dimension, constraint.Value)
		}
		distinct[key.String()] = condition
	}
	return inKeyOrder(distinct)
}

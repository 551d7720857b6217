package casbin

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// NoColumn is the value in [Table.Columns] for a dimension that no row has.
const NoColumn = "NULL"

// Table describes the rows that [Filter.SQL] tests.
type Table struct {
	Dialect Dialect
	// Columns gives each dimension's column, or an SQL expression without
	// placeholders. They are copied into the condition, so they must never come
	// from a user.
	Columns map[string]string
	// Complete promises that rows have no dimensions beyond Columns. A deny on
	// several resource types, such as "*" or "policy.*", that names another
	// dimension is then taken to be meant for other types, and is no error.
	Complete bool
	// FirstParameter numbers PostgreSQL's first placeholder. The default is 1.
	FirstParameter int
}

// SQL returns a condition that is true for the rows that [Filter.Allows]
// accepts, and false for all others. It is in parentheses, and the text of rules
// is only in args, which are strings.
//
// A column is compared as text, byte for byte, whatever its type and collation.
// NULL is a missing dimension, and a stored "*" or "" stands for all values.
//
// An allow that names a dimension without a column matches no row. A deny that
// does is an error, as the column may have been forgotten; see [NoColumn] and
// [Table.Complete]. A filter from [FilterFunc] is an error too, and so is one whose model
// does more with a dimension than compare it with a value or a prefix.
func (f *Filter) SQL(table Table) (condition string, args []any, err error) {
	for _, name := range cmp.Or(f, new(Filter)).declared {
		if _, known := table.Columns[name]; !known {
			return "", nil, fmt.Errorf("the method declares the dimension %q, which Table.Columns lacks; add its column, or casbin.NoColumn", name)
		}
	}
	if err := table.validate(); err != nil {
		return "", nil, err
	}
	if f.isCustom() {
		return f.custom.sql(table)
	}
	if f != nil && f.opaque != nil {
		return "", nil, errors.New("this filter has no SQL form, as it comes from a custom back end; test each row with Allows")
	}
	if !f.hasRules() {
		if f.Allows(nil) {
			return "(" + sqlTrue + ")", nil, nil
		}
		return "(" + sqlFalse + ")", nil, nil
	}
	allows, err := table.shapes(f.allows)
	if err != nil {
		return "", nil, err
	}
	if len(allows) == 0 {
		return "(" + sqlFalse + ")", nil, nil
	}
	denies, err := table.shapes(f.denies)
	if err != nil {
		return "", nil, err
	}
	writer := sqlWriter{Table: table}
	condition = writer.condition(allows, denies)
	return condition, writer.args, nil
}

func (t Table) validate() error {
	if t.Dialect != PostgreSQL && t.Dialect != SQLite {
		return errors.New("the table has no dialect; set it to casbin.PostgreSQL or casbin.SQLite")
	}
	if t.FirstParameter < 0 {
		return fmt.Errorf("the table's first parameter is %d, but placeholders count from 1", t.FirstParameter)
	}
	for _, key := range slices.Sorted(maps.Keys(t.Columns)) {
		if strings.TrimSpace(t.Columns[key]) == "" {
			return fmt.Errorf("the column of the dimension %q is empty; name it, or use casbin.NoColumn if no row has one", key)
		}
	}
	return nil
}

// shape is the rules that differ only in their values, and so make one test.
type shape struct {
	// exact are the keys for which the rules name a value, and starred those that need only be present.
	exact, starred []string
	// prefixed are the keys for which they name the start of a value.
	prefixed []string
	// tuples holds each rule's values for the exact keys, and then for the prefixed ones.
	tuples [][]string
}

func (s *shape) isUnconditional() bool { return len(s.exact)+len(s.starred)+len(s.prefixed) == 0 }

// shapeSet groups rules by their shape.
type shapeSet struct {
	storedBooleans bool
	all            []*shape
	byKeys         map[string]*shape
}

func (s *shapeSet) add(keys shape, values []string) {
	id := strings.Join(keys.exact, "&") + "=" + strings.Join(keys.starred, "&") + "=" + strings.Join(keys.prefixed, "&")
	if s.byKeys == nil {
		s.byKeys = map[string]*shape{}
	}
	if s.byKeys[id] == nil {
		s.byKeys[id] = new(keys)
		s.all = append(s.all, s.byKeys[id])
	}
	s.byKeys[id].tuples = append(s.byKeys[id].tuples, values)
	if s.storedBooleans {
		s.byKeys[id].tuples = append(s.byKeys[id].tuples, withStoredBooleans(values)...)
	}
}

// sorted returns the shapes, the largest first.
func (s *shapeSet) sorted() []*shape {
	if at := slices.IndexFunc(s.all, (*shape).isUnconditional); at >= 0 {
		return s.all[at : at+1]
	}
	slices.SortStableFunc(s.all, func(a, b *shape) int { return cmp.Compare(len(b.tuples), len(a.tuples)) })
	return s.all
}

// shapes groups the rules that can match a row of the table.
func (t Table) shapes(nodes []node) ([]*shape, error) {
	var shapes shapeSet
	for rule := range rulesOf(nodes) {
		applies, err := t.hasKeysOf(rule)
		if err != nil {
			return nil, err
		}
		if !applies {
			continue
		}
		var keys shape
		var values []string
		for key, value := range rule.scope().sorted().conditions {
			if value == wildcard {
				keys.starred = append(keys.starred, key)
			} else {
				keys.exact = append(keys.exact, key)
				values = append(values, unescape(value))
			}
		}
		shapes.storedBooleans = t.Dialect == SQLite && !rule.Allow
		shapes.add(keys, values)
	}
	return shapes.sorted(), nil
}

// withStoredBooleans returns the other spellings of a deny's values, since SQLite
// stores true and false as 1 and 0. A row that a deny misses would be shown.
func withStoredBooleans(values []string) [][]string {
	const maxSpellings = 256
	spellings := [][]string{values}
	for i, value := range values {
		stored := slices.Index([]string{"false", "true"}, value)
		if stored < 0 {
			continue
		}
		for _, spelling := range spellings[max(0, len(spellings)-maxSpellings):] {
			spelling = slices.Clone(spelling)
			spelling[i] = strconv.Itoa(stored)
			spellings = append(spellings, spelling)
		}
	}
	return spellings[1:]
}

// hasKeysOf reports whether rows can have every dimension that a rule names.
func (t Table) hasKeysOf(rule *entry) (bool, error) {
	unknown := ""
	for key := range rule.scope().conditions {
		switch column, known := t.Columns[key]; {
		case column == NoColumn:
			return false, nil
		case !known:
			unknown = key
		}
	}
	isBroad := strings.HasSuffix(rule.Resource, wildcard)
	if unknown == "" || rule.Allow || (t.Complete && isBroad) {
		return unknown == "", nil
	}
	fix := "add its column, or casbin.NoColumn if no row has it"
	if isBroad {
		fix += ", or set Table.Complete"
	}
	deny := "a deny"
	if source := rule.decision().Source(); source != "" {
		deny = "the deny at " + source
	}
	return false, fmt.Errorf("%s names the dimension %q, which Table.Columns lacks; %s", deny, unknown, fix)
}

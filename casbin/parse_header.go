package casbin

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	maxColumns = 64
	// noColumn is the column of a field that the header does not name.
	noColumn = -1
)

// header says where a table keeps the fields of its rows.
type header struct {
	line int
	// columns has the column of the row's type, and then that of each field, in the order of a line without a header.
	columns []int
	// width counts all columns, the ones that are no part of a rule too.
	width int
	// numbered is set if the fields are named v0, v1 and so on.
	numbered    bool
	namesEffect bool
}

// ruleFields are the fields of a resource rule, as [fieldOf] names them.
var ruleFields = []string{"subject", "resource", "action", "dimensions", "effect"}

// fieldOf returns the usual name for a column or a model's field.
func fieldOf(name string) string {
	name = strings.Map(func(char rune) rune {
		if unicode.IsLetter(char) || unicode.IsDigit(char) {
			return unicode.ToLower(char)
		}
		return -1
	}, name)
	switch name {
	case "sub", "user", "principal", "member", "who":
		return "subject"
	case "res", "resourcetype", "type", "obj", "object", "path", "target":
		return "resource"
	case "act", "method", "verb", "operation", "permission":
		return "action"
	case "dims", "dimension", "conditions", "scope":
		return "dimensions"
	case "eft":
		return "effect"
	case "dom", "tenant":
		return "domain"
	case "rowid", "uuid", "createdat", "updatedat", "comment", "comments", "note", "notes", "description":
		return "id" // Like an id, these are no part of a rule.
	default:
		return name
	}
}

func isTypeColumn(c cell) bool { return len(c.text) <= len("p_type") && fieldOf(c.text) == "ptype" }

func isRowType(text string) bool {
	return text != "" && len(text) <= len("g2") && strings.ContainsAny(text[:1], "pPgG")
}

// isHeader reports whether the current row names columns. One with an effect or a subject is a rule or link that follows a header without a line break.
func (p *parser) isHeader() bool {
	if isRowType(p.cells[0].text) || !slices.ContainsFunc(p.cells, isTypeColumn) {
		return false
	}
	return !slices.ContainsFunc(p.cells, func(c cell) bool {
		_, isEffect := parseEffect(c.text)
		return isEffect || strings.Contains(c.text, ":") || strings.EqualFold(c.text, "p") || strings.EqualFold(c.text, "g")
	})
}

// fieldNames returns the fields of a rule, as the current header names them.
func (p *parser) fieldNames(numbered bool) []string {
	var names []string
	switch {
	case numbered:
		for i := range maxAdapterFields {
			names = append(names, "v"+strconv.Itoa(i))
		}
	case p.custom != nil:
		for _, field := range p.custom.Fields {
			names = append(names, fieldOf(field.Name))
		}
	default:
		names = ruleFields
	}
	return names
}

// parseHeader reads the current row as the header of those that follow.
func (p *parser) parseHeader() {
	if len(p.cells) > maxColumns {
		p.fail(p.cells[maxColumns], "the header has more than the limit of %s columns", strconv.Itoa(maxColumns))
		return
	}
	typeColumn := slices.IndexFunc(p.cells, isTypeColumn)
	numbered := slices.ContainsFunc(p.cells, func(c cell) bool { return fieldOf(c.text) == "v0" })
	fields := p.fieldNames(numbered)
	columns := make([]int, len(fields))
	for field, name := range fields {
		columns[field] = p.columnOf(name)
	}
	others := p.otherColumns(typeColumn, columns, numbered || !slices.Contains(columns, noColumn))
	last := columns[len(columns)-1]
	for field, name := range fields {
		isOptional := numbered || (name == "dimensions" && p.custom == nil)
		switch {
		case columns[field] != noColumn:
		case len(others) > 0 && !numbered && (!isOptional || last == noColumn || others[0] < last):
			columns[field], others = others[0], others[1:]
			p.warnOfUnknownColumn(p.cells[columns[field]], name)
		case (numbered || !isOptional) && slices.Max(columns[field:]) != noColumn:
			p.fail(cell{}, "the header has no column for the field %q", name)
		}
	}
	columns = slices.DeleteFunc(columns, func(column int) bool { return column == noColumn })
	p.header = &header{
		line: p.lineNumber, columns: slices.Concat([]int{typeColumn}, columns, others), width: len(p.cells),
		numbered: numbered, namesEffect: p.columnOf("effect") != noColumn,
	}
}

// columnOf returns the column of the current header that names a field, or [noColumn].
func (p *parser) columnOf(field string) int {
	found := noColumn
	for i, c := range p.cells {
		switch {
		case fieldOf(c.text) != field:
		case strings.HasPrefix(field, strings.ToLower(c.text)):
			return i // A field's own name wins: beside "action" or "act", "method" is the path.
		case found == noColumn || field == "action":
			found = i // Of "method" and "operation", the first is the path.
		}
	}
	return found
}

// checkCommentedHeader warns if the current line is a comment that lists the fields in another order than they are read in.
func (p *parser) checkCommentedHeader() {
	const leastNamed, mostOthers = 3, 2
	words := strings.FieldsFunc(p.comment, func(char rune) bool { return strings.ContainsRune(separators, char) })
	if p.header != nil || len(words) < leastNamed || len(words) > maxColumns {
		return
	}
	var places []int
	fields := p.fieldNames(false)
	for _, word := range words {
		if place := slices.Index(fields, fieldOf(word)); place >= 0 {
			places = append(places, place)
		}
	}
	if len(places) >= leastNamed && len(words) <= len(places)+mostOthers && !slices.IsSorted(places) {
		p.warn(p.commentCell(), `this comment is no header, so the fields are read as %s; to reorder them, start the line with "ptype"`, strings.Join(fields, ", "))
	}
}

// otherColumns returns the columns that name no field, but may hold one. An id or a
// comment does not, unless it stands among the fields while one of them has no column.
func (p *parser) otherColumns(typeColumn int, named []int, allNamed bool) []int {
	var others []int
	amongFields := false
	for i, c := range slices.Backward(p.cells) {
		name := fieldOf(c.text)
		isExtra := name == "id" && (allNamed || !amongFields)
		if i < typeColumn {
			isExtra = name == "id" || name == "" // A data frame's index has no name.
		}
		isField := i == typeColumn || slices.Contains(named, i)
		if !isExtra && !isField {
			others = append(others, i)
		}
		amongFields = amongFields || isField || !isExtra
	}
	slices.Reverse(others)
	return others
}

func (p *parser) warnOfUnknownColumn(column cell, field string) {
	if fieldOf(column.text) != "role" { // In a rule that is the subject, and in a link the role.
		p.warn(column, "the column %[1]q is read as the field %[2]q; to confirm that, name it so", column.text, field)
	}
}

// arrangeCells puts the current row's cells in the order of a line without a header, and reports whether it could.
func (p *parser) arrangeCells() bool {
	h := p.header
	if h == nil {
		if len(p.cells) > 1 && isRowType(p.cells[1].text) && strings.Trim(p.cells[0].text, "0123456789") == "" && p.cells[0].text != "" {
			p.cells = p.cells[1:] // A table's id.
		}
		p.dropNullEnd()
		return true
	}
	written := slices.Clone(p.cells)
	p.cells = p.cells[:0]
	for _, column := range h.columns {
		c := cell{offset: len(p.line)}
		if column < len(written) {
			c = written[column]
		}
		p.cells = append(p.cells, c)
	}
	p.cells = append(p.cells, written[min(h.width, len(written)):]...)
	if kind := p.cells[0]; h.columns[0] > 0 && !isRowType(kind.text) {
		p.fail(kind, `by the header on line %s, this field is "p" or "g", not %q`, strconv.Itoa(h.line), kind.text)
		return false
	}
	for column, c := range written[:min(h.width, len(written))] {
		if !h.namesEffect && strings.EqualFold(c.text, effectDeny) && !slices.Contains(h.columns, column) {
			p.fail(c, `by the header on line %s, this deny is no part of the rule; name its column "effect"`, strconv.Itoa(h.line))
			return false
		}
	}
	p.dropNullEnd()
	if !h.numbered && isRowType(p.cells[0].text) && strings.ContainsAny(p.cells[0].text[:1], "gG") {
		p.arrangeLink()
	}
	return true
}

// arrangeLink reads a link under a header that names the fields of a rule. Its member
// is in the subject's column, and its role in any other. Failing that, they are in the order written.
func (p *parser) arrangeLink() {
	if len(p.cells) < linkCells || slices.IsSorted(p.header.columns[1:]) {
		return
	}
	hasMember := p.cells[1].text != "" && !isNull(p.cells[1].text)
	p.cells = slices.DeleteFunc(p.cells, func(c cell) bool { return c.text == "" || isNull(c.text) })
	names, byOffset := p.cells[1:], func(a, b cell) int { return cmp.Compare(a.offset, b.offset) }
	if !hasMember {
		slices.SortFunc(names, byOffset)
	} else if !slices.IsSortedFunc(names, byOffset) {
		p.warn(names[0], "by the header on line %s, the member is %q, though it does not come first", strconv.Itoa(p.header.line), names[0].text)
	}
}

// isNull reports whether text is how a database's export spells an unused column.
func isNull(text string) bool {
	return text == `\N` || strings.EqualFold(strings.Trim(text, "[]<>()"), "null")
}

// dropNullEnd drops the unused columns at the end of a row.
func (r *row) dropNullEnd() {
	for len(r.cells) > 1 {
		last := r.cells[len(r.cells)-1].text
		if last != "" && (len(r.cells) <= linkCells || !isNull(last)) {
			return
		}
		r.cells = r.cells[:len(r.cells)-1]
	}
}

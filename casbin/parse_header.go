package casbin

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// header says where a table keeps the fields of its rows.
type header struct {
	line int
	// columns has the column of the row's type, and then that of each field, in the order of a line without a header.
	columns []int
	// width counts all columns, the ones that are no part of a rule too.
	width int
	// numbered is set if the fields are named v0, v1 and so on.
	numbered bool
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

// isHeader reports whether the current row names columns. One with an effect is a rule that follows a header without a line break.
func (p *parser) isHeader() bool {
	if isRowType(p.cells[0].text) || !slices.ContainsFunc(p.cells, isTypeColumn) {
		return false
	}
	return !slices.ContainsFunc(p.cells, func(c cell) bool {
		_, isEffect := parseEffect(c.text)
		return isEffect || strings.EqualFold(c.text, "p") || strings.EqualFold(c.text, "g")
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
		for _, field := range p.custom.fields {
			names = append(names, fieldOf(strings.TrimPrefix(field, "p_")))
		}
	default:
		names = ruleFields
	}
	return names
}

// parseHeader reads the current row as the header of those that follow.
func (p *parser) parseHeader() {
	const unnamed = -1
	typeColumn := slices.IndexFunc(p.cells, isTypeColumn)
	numbered := slices.ContainsFunc(p.cells, func(c cell) bool { return fieldOf(c.text) == "v0" })
	fields := p.fieldNames(numbered)
	columns := slices.Repeat([]int{unnamed}, len(fields))
	var others []int
	for i, c := range p.cells {
		if field := slices.Index(fields, fieldOf(c.text)); field >= 0 && columns[field] == unnamed {
			columns[field] = i
		} else if i != typeColumn {
			others = append(others, i)
		}
	}
	// An id is the subject's only if nothing else is. A data frame's index has no name.
	others = slices.DeleteFunc(others, func(i int) bool {
		name := fieldOf(p.cells[i].text)
		return (name == "id" && (i < typeColumn || columns[0] != unnamed)) || (name == "" && i < typeColumn)
	})
	last := columns[len(columns)-1]
	for field, name := range fields {
		isOptional := numbered || (name == "dimensions" && p.custom == nil)
		switch {
		case columns[field] != unnamed:
		case len(others) > 0 && !numbered && (!isOptional || last == unnamed || others[0] < last):
			columns[field], others = others[0], others[1:]
			p.warnOfUnknownColumn(p.cells[columns[field]], name)
		case (numbered || !isOptional) && slices.Max(columns[field:]) != unnamed:
			p.fail(cell{}, "the header has no column for the field %q", name)
		}
	}
	columns = slices.DeleteFunc(columns, func(column int) bool { return column == unnamed })
	p.header = &header{line: p.lineNumber, columns: slices.Concat([]int{typeColumn}, columns, others), width: len(p.cells), numbered: numbered}
}

func (p *parser) warnOfUnknownColumn(column cell, field string) {
	if name := fieldOf(column.text); name != "role" && name != "group" { // In a rule that is the subject, and in a link the role.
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
	p.dropNullEnd()
	if !h.numbered && strings.ContainsAny(p.cells[0].text, "gG") {
		p.arrangeLink()
	}
	return true
}

// arrangeLink reads a link under a header that names the fields of a rule. Its names may be
// in the columns of a rule's first fields, or have been typed in order from the left.
func (p *parser) arrangeLink() {
	byOffset := func(a, b cell) int { return cmp.Compare(a.offset, b.offset) }
	isEmpty := func(c cell) bool { return c.text == "" || isNull(c.text) }
	if names := p.cells[1:]; slices.ContainsFunc(names, isEmpty) && !slices.IsSorted(p.header.columns[1:]) {
		p.cells = slices.DeleteFunc(p.cells, isEmpty)
		slices.SortFunc(p.cells[1:], byOffset)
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

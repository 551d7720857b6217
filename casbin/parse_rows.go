package casbin

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// parseRows is parseFile for an adapter's rows of one type.
func (p *parser) parseRows(kind string, rows [][]string) {
	start := len(p.rules)
	p.file = adapterName + "/" + kind
	for i := 0; i < len(rows) && !p.overflowed; i++ {
		p.lineNumber = i + 1
		p.parseFields(append([]string{kind}, rows[i]...))
	}
	p.checkOneKind(p.rules[start:])

	// A row's number is of little use for finding it in a database.
	for _, problems := range [][]Problem{p.errors, p.warnings} {
		for i := range problems {
			if problem := &problems[i]; problem.File == p.file {
				row := newProblem(Position{}, " (in the row %q)", []string{kind + ", " + strings.Join(rows[problem.Line-1], ", ")})
				problem.Column = 0
				problem.Message += row.Message
			}
		}
	}
}

func (p *parser) parseFields(fields []string) {
	p.line = strings.Join(fields, ",")
	p.row = row{cells: p.cells[:0]}
	offset := 0
	for _, field := range fields {
		p.cells = append(p.cells, cell{text: strings.TrimSpace(field), offset: offset, quoted: true})
		offset += len(field) + len(",")
	}
	p.dropNullEnd()
	switch {
	case len(p.line) > p.maxLineBytes:
		p.fail(cell{}, "the row is longer than the limit of %s bytes per line", strconv.Itoa(p.maxLineBytes))
	case !utf8.ValidString(p.line):
		p.fail(cell{}, "the row is not valid UTF-8")
	case len(p.cells) > 0:
		p.checkCommas()
		p.parseCells()
	}
}

var startsWithKind = regexp.MustCompile(`(?i)^\s*(role|user|client)\s*:`)

// checkCommas refuses a row that could have hidden another. Casbin joins a row's
// fields with commas, and drops it if an earlier row gave the same text. Of the
// rows that give one text, only one gets past this.
func (p *parser) checkCommas() {
	hasComma := func(c cell) bool { return strings.Contains(c.text, ",") }
	const cause = "Casbin could take a different row for this one and drop it, because of its commas; "
	if strings.EqualFold(p.cells[0].text, "g") && len(p.cells) == linkCells {
		pieces := strings.Split(p.cells[1].text+","+p.cells[2].text, ",")
		roles := slices.DeleteFunc(pieces[1:], func(piece string) bool { return !startsWithKind.MatchString(piece) })
		if slices.ContainsFunc(p.cells, hasComma) && (len(roles) != 1 || !startsWithKind.MatchString(p.cells[2].text)) {
			p.fail(cell{}, cause+`start the role, and nothing after a comma, with "role:"`)
		}
	} else if len(p.cells) > 2 && slices.ContainsFunc(p.cells[2:], hasComma) {
		p.fail(cell{}, cause+"only the first field may hold one, and a dimension's value spells it %%2C")
	}
}

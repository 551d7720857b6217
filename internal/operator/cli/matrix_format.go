package cli

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-authz/postern/internal/operator/analysis"
)

// maxColumnWidth keeps one long name from widening every line.
const maxColumnWidth = 80

// matrixTable is a matrix laid out with a line, or a few, for each cell.
type matrixTable struct {
	rows []analysis.Row
	// by is type, method or route.
	by string
	// sample says why the rows are only a sample, if they are.
	sample string
}

// sampleNotice takes the reason.
const sampleNotice = "This is a sample, not the whole answer: %s. Only the values that the rules name were tried, with \"other\" for any text."

// line returns the columns that name a cell, followed by others.
func (m matrixTable) line(subject string, cell analysis.Cell, others ...string) []string {
	columns := []string{subject, cell.Method, cmp.Or(cell.Type, cell.Path), cell.Action}
	if m.by == "type" {
		columns = slices.Delete(columns, 1, 2)
	}
	return append(columns, others...)
}

func (m matrixTable) header(others ...string) []string {
	return m.line("subject", analysis.Cell{Method: m.by, Type: "resource", Action: "action"}, others...)
}

// describeException describes the part of a cell that an entry excludes, without repeating the columns of the cell.
func describeException(cell analysis.Cell, entry analysis.Entry) string {
	var words []string
	if entry.Action != cell.Action {
		words = append(words, entry.Action)
	}
	if entry.Type != cell.Type || entry.Path != cell.Path {
		words = append(words, "on", cmp.Or(entry.Type, entry.Path))
	}
	if entry.Dimensions != "*" {
		words = append(words, "where", entry.Dimensions)
	}
	return strings.Join(words, " ")
}

func (m matrixTable) printTable(terminal *Terminal) {
	header := m.header("dimensions", "rule")
	for i := range header {
		header[i] = strings.ToUpper(header[i])
	}
	lines, nothing := [][]string{header}, "(nothing)"
	if m.sample != "" {
		nothing = "(nothing found)"
	}
	for _, row := range m.rows {
		if len(row.Cells) == 0 {
			lines = append(lines, []string{row.Subject, nothing})
		}
		for _, cell := range row.Cells {
			for _, entry := range cell.Allowed {
				lines = append(lines, m.line(row.Subject, cell, entry.Dimensions, fmt.Sprint(entry.Position)))
			}
			for _, entry := range cell.Except {
				lines = append(lines, m.line("", analysis.Cell{}, "except "+describeException(cell, entry), fmt.Sprint(entry.Position)))
			}
		}
	}
	printColumns(terminal, lines)
	if m.sample != "" {
		terminal.linef(sampleNotice, m.sample)
	}
}

// printColumns aligns a header and the lines below it. One with an empty first column is an exception, in red.
func printColumns(terminal *Terminal, lines [][]string) {
	widths := make([]int, len(lines[0]))
	for _, line := range lines {
		for i := range line {
			line[i] = printable(line[i])
			widths[i] = max(widths[i], min(utf8.RuneCountInString(line[i]), maxColumnWidth))
		}
	}
	for number, line := range lines {
		var text strings.Builder
		for i := range line {
			fmt.Fprintf(&text, "%-*s  ", widths[i], line[i])
		}
		var lineColor color
		if number == 0 {
			lineColor = bold
		} else if line[0] == "" {
			lineColor = red
		}
		terminal.linef("%s", terminal.colorize(lineColor, strings.TrimRight(text.String(), " ")))
	}
}

// records yields a line for each cell, in which show has been applied to each text of the policy.
func (m matrixTable) records(show func(string) string, yield func([]string)) {
	yield(m.header("dimensions", "except", "rules"))
	for _, row := range m.rows {
		if len(row.Cells) == 0 {
			yield(m.line(show(row.Subject), analysis.Cell{}, "", "", ""))
		}
		for _, cell := range row.Cells {
			line := m.line(row.Subject, cell)
			for i := range line {
				line[i] = show(line[i])
			}
			var allowed, except, rules []string
			for _, entry := range cell.Allowed {
				allowed = append(allowed, show(entry.Dimensions))
			}
			for _, entry := range cell.Except {
				except = append(except, show(describeException(cell, entry)))
			}
			for _, entry := range slices.Concat(cell.Allowed, cell.Except) {
				rules = append(rules, show(fmt.Sprint(entry.Position)))
			}
			yield(append(line, strings.Join(allowed, "; "), strings.Join(except, "; "), strings.Join(rules, "; ")))
		}
	}
}

// formula matches text that a spreadsheet would read as a formula, even one that splits lines at semicolons.
var formula = regexp.MustCompile(`(^|;)([\s\p{Zs}"]*[-=+@－＝＋＠])`)

func (m matrixTable) printCSV(terminal *Terminal) error {
	out := csv.NewWriter(terminal.Out)
	mark := "sample"
	m.records(printable, func(record []string) {
		// A column stays with the data, where a notice would be lost.
		if m.sample != "" {
			record, mark = append(record, mark), "yes"
		}
		for i := range record {
			record[i] = formula.ReplaceAllString(record[i], "$1'$2")
		}
		_ = out.Write(record) // The writer keeps its first error.
	})
	out.Flush()
	if m.sample != "" {
		terminal.notef(sampleNotice, m.sample)
	}
	return out.Error()
}

func (m matrixTable) printMarkdown(terminal *Terminal) {
	isHeader := true
	m.records(markdownCode, func(record []string) {
		terminal.linef("| %s |", strings.Join(record, " | "))
		if isHeader {
			terminal.linef("|%s", strings.Repeat(" --- |", len(record)))
		}
		isHeader = false
	})
	if m.sample != "" {
		terminal.linef("")
		terminal.linef(sampleNotice, markdownCode(m.sample))
	}
}

// markdownCode returns text as code in a table, where nothing is a link, a mention or a tag.
func markdownCode(text string) string {
	text = printable(text)
	if text == "" {
		return ""
	}
	if !strings.ContainsAny(text, "`|\\") {
		return "`" + text + "`"
	}
	// Renderers differ on how these are escaped in a code span within a table.
	var escaped strings.Builder
	for _, char := range text {
		if char < utf8.RuneSelf && (unicode.IsPunct(char) || unicode.IsSymbol(char)) {
			fmt.Fprintf(&escaped, "&#%d;", char)
		} else {
			escaped.WriteRune(char)
		}
	}
	return "<code>" + escaped.String() + "</code>"
}

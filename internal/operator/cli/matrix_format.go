package cli

import (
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

func (s sheet) printTable(terminal *Terminal) {
	header := s.header("dimensions", "rule")
	for i := range header {
		header[i] = strings.ToUpper(header[i])
	}
	lines := [][]string{header}
	for _, row := range s.rows {
		if len(row.Cells) == 0 {
			lines = append(lines, []string{row.Subject, "(nothing)"})
		}
		for _, cell := range row.Cells {
			for _, entry := range cell.Allowed {
				lines = append(lines, s.line(row.Subject, cell, entry.Dimensions, fmt.Sprint(entry.Position)))
			}
			for _, entry := range cell.Except {
				lines = append(lines, s.line("", analysis.Cell{}, "except "+exception(cell, entry), fmt.Sprint(entry.Position)))
			}
		}
	}
	widths := make([]int, len(header))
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
		var tint color
		if number == 0 {
			tint = bold
		} else if line[0] == "" {
			tint = red
		}
		terminal.linef("%s", terminal.paint(tint, strings.TrimRight(text.String(), " ")))
	}
}

// records yields a line for each cell, in which show has been applied to each text of the policy.
func (s sheet) records(show func(string) string, yield func([]string)) {
	yield(s.header("dimensions", "except", "rules"))
	for _, row := range s.rows {
		if len(row.Cells) == 0 {
			yield(s.line(show(row.Subject), analysis.Cell{}, "", "", ""))
		}
		for _, cell := range row.Cells {
			line := s.line(row.Subject, cell)
			for i := range line {
				line[i] = show(line[i])
			}
			var allowed, except, rules []string
			for _, entry := range cell.Allowed {
				allowed = append(allowed, show(entry.Dimensions))
			}
			for _, entry := range cell.Except {
				except = append(except, show(exception(cell, entry)))
			}
			for _, entry := range slices.Concat(cell.Allowed, cell.Except) {
				rules = append(rules, show(fmt.Sprint(entry.Position)))
			}
			yield(append(line, strings.Join(allowed, "; "), strings.Join(except, "; "), strings.Join(rules, "; ")))
		}
	}
}

// formula matches where a spreadsheet would start one, also if it splits lines at semicolons.
var formula = regexp.MustCompile(`(^|;)([\s\p{Zs}"]*[-=+@－＝＋＠])`)

func (s sheet) printCSV(terminal *Terminal) error {
	out := csv.NewWriter(terminal.Out)
	s.records(printable, func(record []string) {
		for i := range record {
			record[i] = formula.ReplaceAllString(record[i], "$1'$2")
		}
		_ = out.Write(record) // The writer keeps its first error.
	})
	out.Flush()
	return out.Error()
}

func (s sheet) printMarkdown(terminal *Terminal) {
	isHeader := true
	s.records(markdownCode, func(record []string) {
		terminal.linef("| %s |", strings.Join(record, " | "))
		if isHeader {
			terminal.linef("|%s", strings.Repeat(" --- |", len(record)))
		}
		isHeader = false
	})
}

// markdownCode returns text as code in a table, where nothing is a link, a mention or a tag.
func markdownCode(text string) string {
	if text = printable(text); text == "" {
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

package casbin

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// This file cuts a line into cells. encoding/csv does not support trailing
// comments or padding after a quote, and reads the lines after a stray quote as
// part of one field.

// separators are what can stand between the cells of a line.
const separators = ",;|\t"

// cell is a field of a line, without its padding and quotes.
type cell struct {
	text string
	// offset is where text starts in the line, in bytes.
	offset int
	quoted bool
}

// row is a line cut into cells, without the empty ones at its end.
type row struct {
	cells []cell
	// comment is the rest of the line from its "#", if it has one.
	comment string
}

// splitRow cuts the parser's line into its row. It reports whether it could.
func (p *parser) splitRow() bool {
	p.row = row{cells: p.cells[:0]}
	rest := strings.TrimLeftFunc(p.line, unicode.IsSpace)
	separator := separatorOf(rest)
	isPadding := func(char rune) bool { return char != rune(separator[0]) && unicode.IsSpace(char) }

	for more := true; more; rest, more = strings.CutPrefix(rest, separator) {
		rest = strings.TrimLeftFunc(rest, isPadding)
		offset := len(p.line) - len(rest)
		if !strings.HasPrefix(rest, `"`) {
			text := beforeComment(rest, separator)
			p.cells = append(p.cells, cell{text: strings.TrimSpace(text), offset: offset})
			rest = rest[len(text):]
			continue
		}
		inside := strings.TrimLeftFunc(rest[1:], unicode.IsSpace)
		if strings.HasPrefix(inside, "#") { // A spreadsheet has quoted a comment.
			rest = inside
			break
		}
		text, after, closed := cutQuoted(inside)
		if !closed {
			p.fail(cell{offset: offset}, "this quote is never closed")
			return false
		}
		p.cells = append(p.cells, cell{text: strings.TrimSpace(text), offset: len(p.line) - len(inside), quoted: true})
		rest = strings.TrimLeftFunc(after, isPadding)
	}
	if rest != "" && rest[0] != '#' {
		p.fail(cell{offset: len(p.line) - len(rest)}, "text follows the closing quote; put the whole field in the quotes")
		return false
	}
	p.comment = rest
	p.dropEmptyEnd()
	return true
}

func (r *row) dropEmptyEnd() {
	for len(r.cells) > 0 && r.cells[len(r.cells)-1].text == "" {
		r.cells = r.cells[:len(r.cells)-1]
	}
}

// separatorOf returns what ends a line's first cell. That cell is only "p" or
// "g", so there is nothing to guess, even in files that were joined.
func separatorOf(line string) string {
	at := strings.IndexAny(line, separators)
	if at < 0 {
		return ","
	}
	// A tab before another separator is padding.
	if next := strings.TrimLeftFunc(line[at:], unicode.IsSpace); next != "" && (next[0] == ',' || next[0] == ';') {
		return next[:1]
	}
	return line[at : at+1]
}

// beforeComment returns an unquoted cell. It ends at the separator, or at a "#"
// that starts a word; names such as "c#" keep theirs.
func beforeComment(rest, separator string) string {
	text, _, _ := strings.Cut(rest, separator)
	for at := range len(text) {
		if text[at] != '#' {
			continue
		}
		if previous, _ := utf8.DecodeLastRuneInString(text[:at]); at == 0 || unicode.IsSpace(previous) {
			return text[:at]
		}
	}
	return text
}

// cutQuoted cuts at the closing quote. Two quotes in a row stand for one.
func cutQuoted(inside string) (text, after string, closed bool) {
	for at := 0; at < len(inside); at++ {
		switch {
		case inside[at] != '"':
		case strings.HasPrefix(inside[at:], `""`):
			at++
		default:
			return strings.ReplaceAll(inside[:at], `""`, `"`), inside[at+1:], true
		}
	}
	return "", "", false
}

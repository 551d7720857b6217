package casbin

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

func (p *parser) parseLink() {
	if len(p.cells) < linkCells {
		p.failMissingField(linkForm)
		return
	}
	p.checkCommentAfter(linkCells-1, "role")
	if len(p.cells) > linkCells {
		p.fail(p.cells[linkCells], "there is an extra field: a link is %s, with one role and no domain; quote a name that holds a comma", linkForm)
		return
	}
	link := Link{Member: p.subject(p.cells[1]), Role: p.subject(p.cells[2]), File: p.file, Line: p.lineNumber}
	if strings.HasPrefix(link.Role, userPrefix) || strings.HasPrefix(link.Role, clientPrefix) {
		p.warn(p.cells[2], "%q is not a role; a link is %s, so check the order", link.Role, linkForm)
	}
	p.noteSuspectNames(link.Role)
	p.links = append(p.links, link)
}

var spacedComment = regexp.MustCompile(`[\s\p{Zs}]+#([\s\p{Zs}]|$)`)

// checkCommentAfter decides where a line ends whose last cell is a name, such as
// a link's role. No effect follows to show whether a "#" starts a comment.
func (p *parser) checkCommentAfter(last int, what string) {
	name := &p.cells[last]
	if name.quoted {
		if at := spacedComment.FindStringIndex(name.text); at != nil {
			name.text = name.text[:at[0]]
			p.cells = p.cells[:last+1]
			p.warn(*name, `the %[2]s is read as %[1]q, and the rest from "#" as a comment; to silence this, move the comment out of the quotes`, name.text, what)
		}
		return
	}
	if strings.Contains(name.text, "#") {
		p.warn(*name, `the "#" is read as part of the %[2]s %[1]q; quote the %[2]s to confirm that, or put a space before a comment`, name.text, what)
	}
	comment := p.commentCell()
	next, _ := utf8.DecodeRuneInString(strings.TrimLeft(comment.text, "#") + " ")
	between := p.line[name.offset+len(name.text) : comment.offset]
	if !unicode.IsSpace(next) && !strings.ContainsAny(between, separators) {
		p.fail(comment, `%[1]q could be a comment or part of the %[2]s; put a space after the "#", or quote the %[2]s`, comment.text, what)
	}
}

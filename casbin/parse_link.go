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
	p.checkCommentAfterRole()
	if len(p.cells) > linkCells {
		p.fail(p.cells[linkCells], "there is an extra field: a link is %s, with one role and no domain; quote a name that holds a comma", linkForm)
		return
	}
	link := Link{Member: p.subject(p.cells[1]), Role: p.subject(p.cells[2]), File: p.file, Line: p.lineNumber}
	if strings.HasPrefix(link.Role, userPrefix) || strings.HasPrefix(link.Role, clientPrefix) {
		p.warn(p.cells[2], "%q is not a role; a link is %s, so check the order", link.Role, linkForm)
	}
	p.links = append(p.links, link)
}

var spacedComment = regexp.MustCompile(`[\s\p{Zs}]+#([\s\p{Zs}]|$)`)

// checkCommentAfterRole settles where a link ends. No effect follows the role
// to show whether a "#" starts a comment or belongs to the name.
func (p *parser) checkCommentAfterRole() {
	role := &p.cells[linkCells-1]
	if role.quoted {
		if at := spacedComment.FindStringIndex(role.text); at != nil {
			role.text, p.cells = role.text[:at[0]], p.cells[:linkCells]
			p.warn(*role, `the role is read as %q, and the rest from "#" as a comment; to silence this, move the comment out of the quotes`, role.text)
		}
		return
	}
	if strings.Contains(role.text, "#") {
		p.warn(*role, `the "#" is read as part of the role %q; quote the role to confirm that, or put a space before a comment`, role.text)
	}
	comment := p.commentCell()
	next, _ := utf8.DecodeRuneInString(strings.TrimLeft(comment.text, "#") + " ")
	between := p.line[role.offset+len(role.text) : comment.offset]
	if !unicode.IsSpace(next) && !strings.ContainsAny(between, separators) {
		p.fail(comment, `%q could be a comment or part of the role; put a space after the "#", or quote the role`, comment.text)
	}
}

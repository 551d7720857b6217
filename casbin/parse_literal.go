package casbin

import (
	"regexp"
	"strings"

	"github.com/postern-authz/postern/internal/lib/source"
)

// Names are matched letter for letter, so one that is written as a placeholder or a pattern matches
// nothing. In an allow that is a warning. In a deny, or in a link that a deny hangs on, it is an error.

const unfilled = source.Unfilled

var (
	// variable is stricter than [source.NotLiteral], in that it also matches within a word.
	variable      = anyOf(`\$[A-Za-z_]`)
	valueOperator = anyOf(`^!`, `^[<>]=? *-?\d`, `^~=`, `^[(\[].*,.*[)\]]$`, `\{.*,.*\}`)
	// pathSyntax is what routers and lists give a meaning. A request's path is decoded, and has no query.
	pathSyntax = anyOf(`[?#|\\\[\]{}<>^]`, `\$$`, `[,; ] */`, `%[0-9A-Fa-f]{2}`)
)

func anyOf(patterns ...string) *regexp.Regexp { return regexp.MustCompile(strings.Join(patterns, "|")) }

// whyNotLiteral says what a name seems to be instead, or returns "".
func whyNotLiteral(name string) string {
	if name == "NULL" || name == `\N` { // A table's export has these for a column that was left empty.
		return unfilled
	}
	cause, _ := source.NotLiteral(name)
	return cause
}

// whyNotOneSubject is whyNotLiteral for a subject, with or without its kind.
func whyNotOneSubject(subject string) string {
	if kind, name, _ := strings.Cut(subject, ":"); isKnownKind(strings.ToLower(strings.TrimSpace(kind)) + ":") {
		subject = strings.TrimSpace(name)
	}
	if strings.Contains(subject, "$") && variable.MatchString(subject) {
		return unfilled
	}
	why := whyNotLiteral(subject)
	if why == "" && strings.Contains(subject, "?") && !strings.ContainsAny(subject, " =") {
		return source.Glob
	}
	return why
}

func whyNotOneValue(value string) string {
	if len(value) <= len("{a}") && strings.HasPrefix(value, "{") {
		return "" // It is as likely a database's array, and gets a warning.
	}
	if strings.Contains(value, "$") && variable.MatchString(value) && !strings.HasPrefix(value, "$SYS/") { // That is an MQTT topic.
		return unfilled
	}
	why, _ := source.NotLiteral(value)
	if why == "" && strings.ContainsAny(value, "!<>~([{") && valueOperator.MatchString(value) {
		return "is written with an operator or as a list"
	}
	return why
}

func whyNotOnePath(path string) string {
	if whyNotLiteral(path) != "" || pathSyntax.MatchString(path) {
		return `is written with a placeholder, as a pattern or as a URL, where only a final "*" is special`
	}
	return ""
}

// checkLiteral reports a cell of the current rule if there is a cause, and returns whether there was none.
func (p *parser) checkLiteral(c cell, what, cause string) bool {
	switch {
	case cause == "":
		return true
	case p.isDeny:
		p.fail(c, "this deny can never match: the %s %q %s, and is matched letter for letter", what, c.text, cause)
	default:
		p.warn(c, "the %s %q %s, and is matched letter for letter", what, c.text, cause)
	}
	return false
}

// suspectLink is a link with a name that is not literal.
type suspectLink struct {
	at          Position
	name, cause string
	// role is empty if the name is neither the link's member nor its role.
	role   string
	isRole bool
}

// noteSuspectNames keeps what is wrong with the current link, until it is known whether a deny hangs on it.
func (p *parser) noteSuspectNames(role string) {
	for i, c := range p.cells[1:linkCells] {
		if cause := whyNotOneSubject(c.text); cause != "" {
			p.suspectLinks = append(p.suspectLinks, suspectLink{p.position(c), c.text, cause, p.asRole(role), i == 1})
		}
	}
}

// checkSuspectLinks takes the subjects that have or inherit a deny. A role that was never
// filled in could be any of them, unless it has rules of its own under that very name.
func (p *parser) checkSuspectLinks(denied map[string]bool) {
	if len(p.suspectLinks) == 0 {
		return
	}
	hasRules := map[string]bool{}
	for i := range p.rules {
		hasRules[p.asRole(p.rules[i].Subject)] = true
	}
	for _, link := range p.suspectLinks {
		leadsAnywhere := link.role == "" || (link.isRole && !hasRules[link.role])
		if denied[link.role] || (leadsAnywhere && len(denied) > 0) {
			p.errorAt(link.at, "a deny can lapse through this link: the subject %q %s, and is matched letter for letter", link.name, link.cause)
		} else {
			p.warnAt(link.at, "the subject %q %s, and is matched letter for letter", link.name, link.cause)
		}
	}
}

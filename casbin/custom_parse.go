package casbin

import (
	"regexp"
	"slices"
	"strings"

	"github.com/casbin/casbin/v2/constant"

	"github.com/postern-authz/postern/internal/lib/source"
)

// customRow is a rule or a link under a custom model.
type customRow struct {
	// cells start with the row's type.
	cells []string
	deny  bool
	file  string
	line  int
}

// parseCustom reads the current row by the custom model. It reports whether the model has its type.
func (p *parser) parseCustom(kind string) bool {
	count, isLink := p.custom.linkFields[kind]
	form := kind + strings.Repeat(", _", count)
	if kind == "p" {
		count = len(p.custom.fields)
		form = "p" + strings.ReplaceAll(", "+strings.Join(p.custom.fields, ", "), ", p_", ", ")
	} else if !isLink {
		if kind == "g" {
			p.fail(p.cells[0], "the model has no role definition, so a link would have no effect")
		}
		return kind == "g"
	}
	if len(p.cells) <= count {
		p.failMissingField(`"` + form + `"`)
		return true
	}
	if isLink || p.custom.fields[count-1] != effectField {
		p.checkCommentAfter(count, "field")
	}
	if len(p.cells) > count+1 {
		p.fail(p.cells[count+1], "there is an extra field: by the model, the line must be %q", form)
		return true
	}
	row := customRow{cells: []string{p.intern(kind)}, file: p.file, line: p.lineNumber}
	if at := slices.Index(p.custom.fields, effectField); at >= 0 && !isLink {
		p.isDeny = strings.HasPrefix(strings.ToLower(p.cells[1+at].text), effectDeny)
	}
	for i, c := range p.cells[1:] {
		var text string
		switch {
		case kind == "g" && i < 2:
			text = p.subject(c)
		case isLink:
			text = p.customLinkName(c)
		case p.custom.fields[i] == effectField:
			text = p.customEffect(c)
			row.deny = text == effectDeny
		default:
			text = p.customField(c, strings.TrimPrefix(p.custom.fields[i], "p_"), p.custom.uses[i])
		}
		row.cells = append(row.cells, text)
	}
	if kind == "g" {
		p.noteSuspectNames(row.cells[2])
	}
	p.customRows = append(p.customRows, row)
	return true
}

// customLinkName returns a link's domain, or a name in a link that is not between subjects. Any deny may hang on it.
func (p *parser) customLinkName(c cell) string {
	if source.Placeholder(c.text) == "" {
		return p.customField(c, "name", fieldUse{})
	}
	p.suspectLinks = append(p.suspectLinks, suspectLink{at: p.position(c), name: c.text, cause: unfilled})
	return p.intern(c.text)
}

func (p *parser) customField(c cell, what string, use fieldUse) string {
	switch {
	case use.subject:
		return p.ruleSubject(c)
	case use.dimensions:
		return p.dimensions(c)
	case !p.checkText(c, what):
	case source.Placeholder(c.text) != "": // The matcher may give any other syntax a meaning.
		p.checkLiteral(c, what, whyNotLiteral(c.text))
	case use.regexp:
		if _, err := regexp.Compile(c.text); err != nil {
			p.fail(c, "the %s is not a regular expression: %s", what, err.Error())
		}
	case use.prefix && !p.checkStar(c, what):
	case use.path && c.text[0] != '/' && c.text[0] != '*':
		return p.intern("/" + c.text)
	}
	return p.intern(c.text)
}

func (p *parser) customEffect(c cell) string {
	text, _, _ := strings.Cut(c.text, "#")
	switch allow, ok := parseEffect(strings.TrimSpace(text)); {
	case !ok:
		p.fail(c, `the effect is %q; write "allow" or "deny"`, c.text)
	case allow:
		if p.custom.effect() == constant.DenyOverrideEffect {
			p.warn(c, "this rule changes nothing, as the model allows all that is not denied")
		}
		return effectAllow
	case p.custom.effect() == constant.AllowOverrideEffect:
		p.fail(c, `the model's effect ignores denies; add " && !some(where (p.eft == deny))" to it`)
	}
	return effectDeny
}

// customLinksAndDenies returns the custom rows' links between subjects, whatever their domain, and the subjects of their denies.
func (p *parser) customLinksAndDenies() (links []Link, denySubjects []string) {
	for _, row := range p.customRows {
		if row.cells[0] == "g" {
			links = append(links, Link{Member: row.cells[1], Role: row.cells[2]})
		}
		for i, use := range p.custom.uses {
			if row.deny && use.subject {
				denySubjects = append(denySubjects, row.cells[1+i])
			}
		}
	}
	return links, denySubjects
}

// customSecondReadings returns the g rows that only denies follow, each in the domain of the link that it comes from.
func (p *parser) customSecondReadings() (rows []customRow) {
	if !slices.ContainsFunc(p.customRows, func(row customRow) bool { return row.deny }) {
		return nil
	}
	for _, row := range p.customRows {
		if row.cells[0] != "g" {
			continue
		}
		for _, link := range p.secondReadings(p.custom.mode, Link{Member: row.cells[1], Role: row.cells[2]}) {
			rows = append(rows, customRow{cells: append([]string{"g", link.Member, link.Role}, row.cells[3:]...)})
		}
	}
	return rows
}

// resolveCustomNames is resolveBareNames for the custom rows.
func (p *parser) resolveCustomNames() {
	for _, row := range p.customRows {
		kind, fields := row.cells[0], row.cells[1:]
		for i := range fields {
			isRole := kind == "g" && i == 1
			isSubject := (kind == "g" && i == 0) || (kind == "p" && p.custom.uses[i].subject)
			if row.deny && isSubject && subjectName(fields[i]).isBare() && p.custom.mode != ModePath {
				p.custom.bareDenies[rolePrefix+fields[i]] = userPrefix + fields[i]
			}
			if isRole || (isSubject && p.custom.mode != ModePath) {
				fields[i] = p.asRole(fields[i])
			}
		}
	}
}

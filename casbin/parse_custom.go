package casbin

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/custom/pattern"
	"github.com/postern-authz/postern/internal/lib/custom/syntax"
)

// parseCustom reads the current row by the operator's model. It reports whether it has dealt with its type.
func (p *parser) parseCustom(kind string) bool {
	switch role := p.custom.Roles[kind]; {
	case kind == "p":
		p.parseCustomRule()
	case role != nil:
		p.parseCustomLink(p.intern(kind), role)
	case kind == "g" && len(p.custom.Roles) == 0:
		p.fail(p.cells[0], "the model has no role definition, so a link would have no effect")
	case len(kind) <= len("g2") && isRowType(kind):
		p.fail(p.cells[0], "the model does not define %s", kind)
	default:
		return false
	}
	return true
}

// hasFields reports whether the current row has one cell for each name, after its type.
func (p *parser) hasFields(kind string, names []string) bool {
	form := func() string { return `"` + kind + ", " + strings.Join(names, ", ") + `"` }
	if len(p.cells) <= len(names) {
		p.failMissingField(form())
		return false
	}
	if names[len(names)-1] != custom.EffectField {
		p.checkCommentAfter(len(names), "field")
	}
	if len(p.cells) > len(names)+1 {
		p.fail(p.cells[len(names)+1], "there is an extra field: by the model, the line must be %s", form())
		return false
	}
	return true
}

func (p *parser) parseCustomRule() {
	if !p.hasFields("p", p.custom.FieldNames()) {
		return
	}
	rule := &custom.Row{Type: "p", Fields: make([]string, len(p.custom.Fields)), Effect: custom.Allow, File: p.file, Line: p.lineNumber}
	if at := p.custom.FieldIndex(custom.EffectField); at >= 0 {
		rule.Effect = p.customEffect(p.cells[1+at])
	}
	p.isDeny = rule.Effect == custom.Deny
	for i, field := range p.custom.Fields {
		c, errorsBefore := p.cells[1+i], len(p.errors)
		switch {
		case field.Name == custom.EffectField:
			rule.Fields[i] = string(rule.Effect)
		case field.IsPassedTo(custom.Eval):
			rule.Fields[i] = p.expression(c)
		case field.IsPassedTo(custom.DimensionMatch):
			rule.Fields[i] = p.dimensions(c)
		case p.custom.Dialect == custom.Stock:
			rule.Fields[i] = p.stockField(c, field)
		default:
			rule.Fields[i] = p.prefixedField(c, field)
		}
		if len(p.errors) == errorsBefore {
			p.compilePatterns(c, field, rule.Fields[i])
		}
		if field.Name == custom.PriorityField && p.custom.Effect.ByOrder() {
			if _, err := strconv.Atoi(c.text); err != nil {
				p.fail(c, "the priority %q is no whole number", c.text)
			}
		}
	}
	p.rows.Rules = append(p.rows.Rules, rule)
}

func (p *parser) customEffect(c cell) custom.RuleEffect {
	text, _, _ := strings.Cut(c.text, "#")
	switch allow, ok := parseEffect(strings.TrimSpace(text)); {
	case strings.EqualFold(strings.TrimSpace(text), string(custom.Indeterminate)):
		p.warn(c, "this rule decides nothing, as it neither allows nor denies")
		return custom.Indeterminate
	case !ok:
		p.fail(c, `the effect is %q; write "allow" or "deny"`, c.text)
	case allow:
		if p.custom.Effect == custom.DenyOverride {
			p.warn(c, "this rule changes nothing, as the model allows all that is not denied")
		}
		return custom.Allow
	case p.custom.Effect == custom.AllowOverride:
		p.fail(c, `the model's effect ignores denies; add " && !some(where (p.eft == deny))" to it`)
	case !p.custom.ReadsRules():
		p.fail(c, "this deny can never match: the matcher ignores the rules")
	}
	return custom.Deny
}

// expression returns a field that the matcher gives to eval.
func (p *parser) expression(c cell) string {
	if at := strings.IndexFunc(c.text, isInvisible); at >= 0 {
		p.fail(cell{offset: c.offset + at}, "the expression holds an invisible character; delete it")
	} else if mistake, failed := errors.AsType[*syntax.Error](p.custom.CompileExpression(c.text)); failed {
		p.fail(cell{offset: c.offset + mistake.Offset}, "the expression does not compile: %s", mistake.Message)
	}
	p.checkPlaceholder(c, "expression")
	return p.intern(c.text)
}

func (p *parser) compilePatterns(c cell, field custom.Field, text string) {
	var failure error
	compiled := false
	for _, use := range field.Uses {
		if slices.Contains(pattern.Functions, use.Function) {
			err := p.custom.CompilePattern(use.Function, text)
			compiled = compiled || err == nil
			if err != nil {
				failure = errors.New(use.Function + ": " + err.Error())
			}
		}
	}
	switch {
	case failure == nil, field.IsComparedWith(text): // The matcher may test for "*" first.
	case field.IsPassedTo(pattern.RegexMatch) && !compiled:
		p.fail(c, "the %s is not a regular expression for %s", field.Name, failure.Error())
	case p.custom.Dialect == custom.Stock && (p.isDeny || !compiled):
		p.fail(c, "the %s is no pattern for %s", field.Name, failure.Error())
	default:
		p.warn(c, "a request that reaches this rule is denied, as the %s is no pattern for %s", field.Name, failure.Error())
	}
}

func (p *parser) parseCustomLink(kind string, role *custom.RoleDefinition) {
	names := []string{"member", "role", "domain"}
	if !role.HasDomain {
		names = names[:2]
	}
	if !p.hasFields(kind, names) {
		return
	}
	link := &custom.Row{Type: kind, File: p.file, Line: p.lineNumber}
	isPrefixed := p.hasPrefixedNames(kind)
	for i, c := range p.cells[1:] {
		if isPrefixed && i < 2 {
			link.Fields = append(link.Fields, p.subject(c))
		} else {
			link.Fields = append(link.Fields, p.linkName(c, names[i], link))
		}
	}
	if isPrefixed {
		p.noteSuspectNames(link.Role())
	}
	p.rows.Links = append(p.rows.Links, link)
}

// finishCustom is finish under an operator's model.
func (p *parser) finishCustom() (*Policy, error) {
	if p.custom.Dialect != custom.Stock {
		p.findDenyLinks(p.mode)
	}
	p.checkOddLinks()
	if err := p.err(); err != nil {
		return nil, err
	}
	if p.custom.Dialect != custom.Stock {
		p.resolvePrefixedNames()
	}
	p.warnings = append(p.warnings, p.custom.Warnings...)
	switch rules := p.rows.Rules; {
	case len(rules) == 0 && !slices.ContainsFunc(p.custom.Alternatives, func(a *custom.Alternative) bool { return !a.ReadsRules() }):
		p.warnAt(Position{}, noRules)
	case len(rules) > 0 && !p.custom.ReadsRules():
		p.warnAt(rules[0].Position(), "the matcher ignores the rules, so they change nothing")
	}
	return compileCustom(p.mode, p.custom, p.rows, p.sortedWarnings())
}

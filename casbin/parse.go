package casbin

import (
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// The forms of a line, as messages show them.
const (
	resourceRuleForm = `"p, subject, resource type, action, dimensions, effect"`
	pathRuleForm     = `"p, subject, path, action, effect"`
	linkForm         = `"g, member, role"`
)

// The number of cells in each form.
const (
	resourceRuleCells = 6
	pathRuleCells     = 5
	linkCells         = 3
)

// parser reads files into rules and links. Its checks have one aim: a line that
// would match less or more than it seems to must give an error or a warning.
type parser struct {
	config
	report
	row // The current line's.

	file       string
	lineNumber int
	line       string
	// header is nil until the current file has one.
	header *header
	// isDeny is whether the current line is a deny.
	isDeny bool

	rules []entry
	links []Link
	// firstRules holds the first rule of each file, which shows the file's kind.
	firstRules []entry
	// bareNames are the subjects without a kind, whose meaning depends on the mode.
	bareNames []bareName
	// foreignNames has, for each subject of a kind that no token yields, a link to it from the role of its whole name.
	foreignNames map[string][]Link
	suspectLinks []suspectLink
	// names holds one copy of each name, so that no rule keeps its file in memory.
	names map[string]string

	// custom is the operator's model, if any. Its rows take the place of rules and links.
	custom   *custom.Model
	rows     custom.Rows
	oddLinks []oddLink

	// survey, if set, takes every row, and none is checked.
	survey *rowSurvey
}

// newParser looks for a model among the files, and reads nothing else of them.
func newParser(files []File, options []Option) (*parser, error) {
	p := &parser{config: newConfig(options), report: report{counts: map[string]int{}}, names: map[string]string{}, foreignNames: map[string][]Link{}}
	var err error
	p.mode, err = ParseMode(string(p.mode))
	if err != nil {
		return nil, source.Errorf(Position{}, "%v", err)
	}
	p.custom, err = p.readModel(files)
	if p.custom != nil {
		p.mode, err = p.modeUnder(p.custom)
	}
	return p, err
}

func (p *parser) parseFile(file File) {
	if p.overflowed || source.IsModel(file.Name) {
		return
	}
	if int64(len(file.Data)) > p.maxFileBytes {
		p.errorAt(Position{File: file.Name}, "the file is larger than the limit of %s bytes per policy file", strconv.FormatInt(p.maxFileBytes, 10))
		return
	}
	text, err := source.Text(file)
	if err != nil {
		p.errors.AddError(err)
		return
	}
	start := len(p.rules)
	p.warnings = append(p.warnings, source.GuessedNames(file)...)
	p.file, p.lineNumber, p.header = file.Name, 0, nil
	for line := range strings.SplitSeq(text, "\n") {
		p.line = line
		p.lineNumber++
		p.parseLine()
		if p.overflowed {
			return
		}
	}
	p.checkOneKind(p.rules[start:])
}

func (p *parser) parseLine() {
	if len(p.line) > p.maxLineBytes {
		p.fail(cell{}, "the line is longer than the limit of %s bytes per line", strconv.Itoa(p.maxLineBytes))
		return
	}
	if !p.splitRow() {
		return
	}
	if len(p.cells) == 1 && p.cells[0].quoted {
		// A spreadsheet that expects another separator keeps each line in one cell.
		p.line = " " + p.cells[0].text
		if !p.splitRow() {
			return
		}
	}
	if strings.ContainsAny(strings.TrimSpace(p.comment), "\u0085\u2028\u2029") {
		p.fail(p.commentCell(), "this comment holds a Unicode line break, so what looks like the next line is part of it; retype the line end")
	}
	switch {
	case len(p.cells) == 0:
		p.checkCommentedHeader()
	case len(p.cells) == 1 && strings.EqualFold(p.cells[0].text, "sep="): // A spreadsheet's note of its separator.
	case p.isHeader():
		p.parseHeader()
	case p.arrangeCells():
		p.parseCells()
	}
}

func (p *parser) parseCells() {
	first := p.cells[0]
	kind := strings.ToLower(first.text)
	p.isDeny = false
	if p.survey != nil {
		p.survey.add(kind, p.cells[1:])
		return
	}
	if p.custom != nil && p.parseCustom(kind) {
		return
	}
	switch kind {
	case "p":
		p.parseRule()
	case "g":
		p.parseLink()
	default:
		p.fail(first, `a line starts with "p," for a rule, "g," for a link or "#" for a comment, not with %q`, first.text)
	}
}

func (p *parser) parseRule() {
	p.cutCommentFromEffect()
	cells := p.cells
	if len(cells) < pathRuleCells {
		p.failMissingField(resourceRuleForm)
		return
	}
	if len(cells) > resourceRuleCells {
		p.fail(cells[resourceRuleCells], `there is an extra field: a rule is %s; join dimensions with "&", and quote a name that holds a comma`, resourceRuleForm)
		return
	}
	last := cells[len(cells)-1]
	allow, isEffect := parseEffect(last.text)
	if !isEffect && len(cells) == pathRuleCells && strings.ContainsAny(last.text, "*=") {
		p.failMissingField(resourceRuleForm)
		return
	}

	errorsBefore := len(p.errors)
	p.isDeny = isEffect && !allow
	rule := Rule{Subject: p.ruleSubject(cells[1]), Allow: allow, File: p.file, Line: p.lineNumber}
	if len(cells) == pathRuleCells {
		rule.Resource, rule.Action = p.path(cells[2]), p.pathAction(cells[3])
	} else {
		rule.Resource, rule.Action = p.pattern(cells[2], "resource type"), p.action(cells[3])
		rule.Dimensions = p.dimensions(cells[4])
	}
	if !isEffect {
		p.fail(last, `the effect is %q; write "allow" or "deny"`, last.text)
	}
	if len(p.errors) > errorsBefore {
		return
	}
	if len(p.rules) == cap(p.rules) {
		p.rules = slices.Grow(p.rules, len(p.rules)) // Left to append, a large policy is copied five times over.
	}
	p.rules = append(p.rules, entry{Rule: rule, order: len(p.rules)})
}

func parseEffect(text string) (allow, ok bool) {
	allow = strings.EqualFold(text, effectAllow)
	return allow, allow || strings.EqualFold(text, effectDeny)
}

// cutCommentFromEffect ends a rule at "deny#why", and at "deny # why" inside a spreadsheet's quotes.
func (p *parser) cutCommentFromEffect() {
	for i := pathRuleCells - 1; i < min(len(p.cells), resourceRuleCells); i++ {
		text, _, hasComment := strings.Cut(p.cells[i].text, "#")
		if _, isEffect := parseEffect(strings.TrimSpace(text)); isEffect && hasComment {
			p.cells[i].text = strings.TrimSpace(text)
			p.cells = p.cells[:i+1]
		}
	}
}

func (p *parser) failMissingField(form string) {
	if p.comment != "" {
		p.fail(p.commentCell(), `a field is missing before this comment: the line must be %s; quote a name that holds a "#"`, form)
		return
	}
	p.fail(cell{offset: len(strings.TrimRightFunc(p.line, unicode.IsSpace))}, "a field is missing: the line must be %s", form)
}

func (p *parser) intern(name string) string {
	shared, known := p.names[name]
	if !known {
		shared = strings.Clone(name)
		p.names[shared] = shared
	}
	return shared
}

func (p *parser) fail(at cell, format string, texts ...string) {
	p.errorAt(p.position(at), format, texts...)
}

func (p *parser) warn(at cell, format string, texts ...string) {
	p.warnAt(p.position(at), format, texts...)
}

func (p *parser) position(at cell) Position {
	return Position{File: p.file, Line: p.lineNumber, Column: utf8.RuneCountInString(p.line[:at.offset]) + 1}
}

func (p *parser) commentCell() cell {
	return cell{text: p.comment, offset: len(p.line) - len(p.comment)}
}

func (e *entry) position() Position { return Position{File: e.File, Line: e.Line, Column: 1} }

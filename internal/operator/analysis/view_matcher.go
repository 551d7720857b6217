package analysis

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/custom"
)

// matcherReader makes the templates of a view from the tests of its matcher.
type matcherReader struct {
	*ownView

	steps *stepBudget
	// valueGraphs and related are for role tests on values of the request.
	valueGraphs map[walkStart]*linkGraph
	related     map[walkStart][]domainGroup
}

type walkStart struct {
	definition, name string
	isReversed       bool
}

// domainGroup is the values that pass a role test in some domains.
type domainGroup struct {
	domain  string
	choices []choice
}

func newOwnView(p *custom.Policy, steps *stepBudget) *ownView {
	v := &ownView{
		policy: p, graphs: map[string]*linkGraph{"": nil}, subjects: map[string]bool{custom.Everyone: true},
		byRole: map[templateKey][]*template{}, byDomain: map[templateKey][]*template{},
	}
	r := &matcherReader{v, steps, map[walkStart]*linkGraph{}, map[walkStart][]domainGroup{}}
	r.readLinks()
	base := new(box)
	for _, field := range p.Model.Request {
		if field.Kind == custom.Dimension {
			base = base.with(field.Name, choicesOf(star))
		}
	}
	// What needs no rule in particular depends on which effects there are, and on which comes first.
	firstOf := func(effect custom.RuleEffect) int {
		return slices.IndexFunc(p.Rules, func(rule *custom.Row) bool { return rule.Effect == effect })
	}
	allow, deny := firstOf(custom.Allow), firstOf(custom.Deny)
	effects := fmt.Sprint(len(p.Rules) > 0, allow >= 0, deny >= 0, allow < deny)
	if p.Model.Effect == custom.DenyOverride {
		v.add(&template{box: &box{terms: base.terms, allows: true, origin: strconv.FormatBool(len(p.Rules) > 0)}})
	}
	for i, alternative := range p.Model.Alternatives {
		if !alternative.ReadsRules() {
			r.read(alternative, &box{terms: base.terms, allows: true, denies: deny >= 0, origin: strconv.Itoa(i) + effects})
			continue
		}
		for _, rule := range p.Rules {
			if rule.Effect != custom.Indeterminate && *steps >= 0 {
				r.read(alternative, &box{base.terms, rule.Effect == custom.Allow, rule.Effect == custom.Deny, strconv.Itoa(i), rule})
			}
		}
	}
	if p.Model.Dialect != custom.Stock {
		r.samplef("the model reads names as Postern's own rules do")
		v.hidesLinks = true
	}
	v.isTooLarge = *steps < 0
	return v
}

func (r *matcherReader) readLinks() {
	for name, definition := range r.policy.Model.Roles {
		if definition.OfCaller {
			r.graphs[name] = newLinkGraph(r.policy, name, false)
		}
	}
	for _, link := range r.policy.Links {
		definition := r.policy.Model.Roles[link.Type]
		if definition.OfCaller {
			r.addSubject(link.Member())
			r.addSubject(link.Role())
		}
		if domain := link.Domain(); domain != star && strings.Contains(domain, star) && !definition.CanMatchOthers(domain) {
			r.samplef("the domain %q at %s has a star that is no wildcard", domain, link.Position())
		}
	}
}

func (r *matcherReader) addSubject(name string) {
	if !isNoValue(name) {
		r.subjects[name] = true
	}
}

// samplef keeps the first reason why the view is not exact.
func (r *matcherReader) samplef(format string, args ...any) {
	if r.sample == "" {
		r.sample = fmt.Sprintf(format, args...)
	}
}

// read adds the templates for one alternative, and the rule of a box.
func (r *matcherReader) read(alternative *custom.Alternative, b *box) {
	for _, test := range alternative.Tests {
		if test.ReadsRequest() {
			continue
		}
		if holds, err := r.policy.Holds(test, b.rule); err != nil {
			r.samplef("%s can fail", test.Text)
		} else if !holds {
			return
		}
	}
	templates := []template{{box: b}}
	for _, test := range alternative.Tests {
		var narrowed []template
		for _, t := range templates {
			narrowed = append(narrowed, r.narrow(t, test)...)
		}
		templates = slices.DeleteFunc(narrowed, func(t template) bool { return t.box == nil })
	}
	for i := range templates {
		r.steps.spend(1)
		r.add(&templates[i])
	}
}

func axisOf(operand custom.Operand) string {
	switch operand.Kind {
	case custom.ResourceType:
		return resourceAxis
	case custom.Action:
		return actionAxis
	case custom.Dimension, custom.Attribute:
		return operand.Name
	default:
		return ""
	}
}

// narrow returns the parts of a template that pass a test. A part may have a nil box.
func (r *matcherReader) narrow(t template, test *custom.Test) []template {
	if !test.ReadsRequest() {
		return []template{t}
	}
	model := r.policy.Model
	for _, arg := range test.Args {
		if arg.Kind == custom.Attribute && (len(model.Alternatives) > 1 || model.Effect == custom.DenyOverride) {
			r.samplef("a request without the dimension %s may make the matcher fail, or not", arg.Name)
		}
	}
	if test.Kind == custom.OtherTest {
		return r.narrowBySample(t, test)
	}
	axis := axisOf(test.Args[0])
	text, isText := test.Args[1].TextIn(t.rule)
	switch {
	case test.Kind == custom.RoleTest || (test.Kind == custom.EqualTest && test.Args[0].Kind == custom.Caller):
		return r.narrowByRole(t, test)
	case test.Kind == custom.DimensionsTest && test.Args[1].Kind == custom.RuleField:
		t.box = t.withRegion(regionOf(&casbin.Rule{Resource: star, Action: star, Dimensions: text}))
	case axis == "" || !isText:
		return r.narrowBySample(t, test)
	case test.Kind == custom.EqualTest:
		t.box = t.with(axis, r.values(axis, text))
	default:
		t.box = t.with(axis, r.patternChoices(axis, test.Function, text, t.rule))
	}
	return []template{t}
}

// values returns those of some texts that a request can have on an axis.
func (r *matcherReader) values(axis string, texts ...string) []choice {
	return slices.DeleteFunc(choicesOf(texts...), func(c choice) bool {
		if axis > actionAxis && c.pattern != star && strings.Contains(c.pattern, star) {
			r.samplef("the value %q has a star that is no wildcard", c.pattern)
		}
		return isNoValue(c.pattern)
	})
}

func (r *matcherReader) patternChoices(axis, function, text string, rule *custom.Row) []choice {
	at := r.policy.Model.Position("m")
	if rule != nil {
		at = rule.Position()
	}
	compiled := r.policy.Model.Pattern(function, text)
	if compiled == nil {
		r.samplef("%q at %s is no pattern for %s", text, at, function)
		return choicesOf(star)
	}
	literal, isOpen, isLiteral := compiled.Literal()
	switch {
	case isLiteral && !isOpen:
		return r.values(axis, literal)
	// A resource or an action has no line break, but a dimension may.
	case isLiteral && !strings.Contains(literal, star) && (axis <= actionAxis || !compiled.Key.OneLine):
		return choicesOf(literal + star)
	}
	r.samplef("to %s, %.120q at %s is more than a name or a prefix", function, text, at)
	if end := strings.IndexAny(literal, "\x00"+star); end >= 0 {
		literal = literal[:end]
	}
	return append(r.values(axis, compiled.Examples(otherWord)...), choice{literal + star, true, compiled})
}

// narrowByRole takes a role test, or an equality with the caller.
func (r *matcherReader) narrowByRole(t template, test *custom.Test) []template {
	need := callerTest{roleAxis: axisOf(test.Args[1])}
	if test.Kind == custom.RoleTest {
		need.definition = test.Function
		if d := r.policy.Model.Roles[test.Function]; d.MatchRole != nil || d.CanMatchOthers("") {
			return r.narrowBySample(t, test)
		}
	}
	isDomainText := true
	if len(test.Args) > 2 {
		need.domain, isDomainText = test.Args[2].TextIn(t.rule)
		need.domain, need.domainAxis = strings.ReplaceAll(need.domain, star, literalStar), axisOf(test.Args[2])
	}
	member, isMemberText := test.Args[0].TextIn(t.rule)
	role, isRoleText := test.Args[1].TextIn(t.rule)
	switch isCaller, memberAxis := test.Args[0].Kind == custom.Caller, axisOf(test.Args[0]); {
	case !isDomainText && need.domainAxis == "":
		return r.narrowBySample(t, test)
	case isCaller && (isRoleText || (need.roleAxis != "" && need.domainAxis == "")):
		if isRoleText {
			need.role = role
			r.addSubject(role)
		}
		t.needs = append(slices.Clip(t.needs), need)
		return []template{t}
	case memberAxis != "" && isRoleText:
		return r.narrowByRelated(t, memberAxis, walkStart{test.Function, role, true}, need)
	case need.roleAxis != "" && isMemberText:
		return r.narrowByRelated(t, need.roleAxis, walkStart{test.Function, member, false}, need)
	default:
		return r.narrowBySample(t, test)
	}
}

// narrowByRelated keeps the values of an axis that links lead to from a name, in the domain of a test.
func (r *matcherReader) narrowByRelated(t template, axis string, start walkStart, test callerTest) (parts []template) {
	if r.related[start] == nil {
		direction := walkStart{definition: start.definition, isReversed: start.isReversed}
		if r.valueGraphs[direction] == nil {
			r.valueGraphs[direction] = newLinkGraph(r.policy, start.definition, start.isReversed)
		}
		var byDomain grouping
		for _, m := range r.valueGraphs[direction].walk([]string{start.name}, r.steps) {
			byDomain.add(m.domain, m.name)
		}
		for _, domain := range byDomain.keys {
			r.related[start] = append(r.related[start], domainGroup{domain, r.values(axis, byDomain.lists[domain]...)})
		}
	}
	for _, group := range r.related[start] {
		if test.domainAxis != "" {
			parts = append(parts, template{t.with(axis, group.choices).with(test.domainAxis, domainChoices([]string{group.domain})), t.needs})
		} else if includes(group.domain, test.domain) {
			parts = append(parts, template{t.with(axis, group.choices), t.needs})
		}
	}
	return parts
}

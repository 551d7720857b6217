package custom

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/postern-authz/postern/decision"
)

const (
	maxNearest = 3
	// maxExamined bounds the rules that a search for the nearest takes from each index.
	maxExamined = 64
	// maxLinksShown keeps the explanation of a very long chain short.
	maxLinksShown = 30
)

// Explain is [Policy.Decide] with the links that led to the deciding rule, the rule on which the matcher failed,
// or else the allows that came nearest.
func (p *Policy) Explain(request Request) decision.Decision {
	result := p.decide(&request)
	switch {
	case result.rule != nil:
		result.Path = result.call.pathTo(result.rule)
	case result.call != nil && result.Code == decision.NoMatch:
		result.Nearest = result.call.nearest()
	case result.call != nil && result.Code == decision.Error:
		result.Nearest = result.call.failedRule()
	}
	return result.Decision
}

// failedRule returns the first rule on which the matcher fails, which may be a deny, or else the nearest.
func (c *call) failedRule() []decision.Miss {
	for _, place := range c.candidates() {
		rule := c.policy.Rules[place]
		for _, alternative := range c.policy.Model.Alternatives {
			if _, err := c.allHold(alternative, rule.Fields); err != nil && alternative.ReadsRules() {
				return []decision.Miss{{Rule: rule.String(), File: rule.File, Line: rule.Line, Missed: c.miss(alternative, rule.Fields).Missed}}
			}
		}
	}
	return c.nearest()
}

// pathTo returns the steps by which a rule applies.
func (c *call) pathTo(rule *Row) []string {
	var path []string
	for _, alternative := range c.policy.Model.Alternatives {
		if holds, _ := c.allHold(alternative, rule.Fields); !holds {
			continue
		}
		for _, test := range alternative.Tests {
			if test.Kind != RoleTest && (test.Kind != EqualTest || test.Args[0].Kind != Caller) {
				continue
			}
			roles, rolesErr := c.rolesFor(test)
			if role, err := c.text(test.Args[1]); err == nil && rolesErr == nil {
				path = append(path, c.chain(roles, roles.find(role), test.Args[0].Kind == Caller)...)
			}
		}
		break
	}
	return path
}

// chain returns the links from the start of a set to one of its names.
func (c *call) chain(roles *roleSet, name string, ofCaller bool) []string {
	var steps []string
	hidden, verb := 0, "is in"
	if ofCaller {
		verb = "has"
	}
	for ; roles.steps[name].from != ""; name = roles.steps[name].from {
		switch step := roles.steps[name]; {
		case step.link == nil:
		case len(steps) == maxLinksShown:
			hidden++
		default:
			steps = append(steps, fmt.Sprintf("%s %s %s%s (%s)", step.from, verb, name, inDomain(step.link.Domain()), step.link.Position()))
		}
	}
	if hidden > 0 {
		steps = append(steps, fmt.Sprintf("%d more links follow", hidden))
	}
	switch {
	case !ofCaller:
	case name == Everyone:
		steps = append(steps, "every subject has "+name)
	case strings.HasPrefix(name, rolePrefix) || slices.Contains(c.caller.names, rolePrefix+name):
		steps = append(steps, "the subject has "+name)
	default:
		steps = append(steps, "the subject is "+name)
	}
	slices.Reverse(steps)
	return steps
}

func inDomain(domain string) string {
	if domain == "" {
		return ""
	}
	return " in " + domain
}

// newNearIndexes returns, for each level of each index, one over the allows that leaves that level out.
func (p *Policy) newNearIndexes() []*index {
	var indexes []*index
	for _, x := range p.indexes {
		allows := slices.DeleteFunc(slices.Sorted(slices.Values(x.root.rules)), func(rule int) bool { return p.Rules[rule].Effect != Allow })
		for i := range x.levels {
			levels := slices.Delete(slices.Clone(x.levels), i, i+1)
			indexes = append(indexes, &index{levels: levels, root: p.newTree(levels, allows)})
		}
	}
	return indexes
}

// nearMiss is a miss with its distance from the request.
type nearMiss struct {
	decision.Miss

	distance int
}

func (c *call) nearest() []decision.Miss {
	p := c.policy
	var misses []nearMiss
	for _, place := range c.nearRules() {
		rule := p.Rules[place]
		var best nearMiss
		for _, alternative := range p.Model.Alternatives {
			if miss := c.miss(alternative, rule.Fields); alternative.ReadsRules() && miss.distance > 0 && (best.distance == 0 || miss.distance < best.distance) {
				best = miss
			}
		}
		if best.distance > 0 && rule.Effect == Allow {
			best.Rule, best.File, best.Line = rule.String(), rule.File, rule.Line
			misses = append(misses, best)
		}
	}
	slices.SortStableFunc(misses, func(a, b nearMiss) int { return cmp.Compare(a.distance, b.distance) })
	for _, alternative := range p.Model.Alternatives {
		if at := p.Model.Position("m"); !alternative.ReadsRules() {
			miss := c.miss(alternative, nil)
			miss.Rule, miss.File, miss.Line = alternative.String(), at.File, at.Line
			misses = append(misses, miss)
		}
	}
	var nearest []decision.Miss
	for _, miss := range misses[:min(len(misses), maxNearest)] {
		nearest = append(nearest, miss.Miss)
	}
	return nearest
}

// nearRules returns the places of some rules that miss at most one level of an index, and of the first rules of all.
func (c *call) nearRules() []int {
	p := c.policy
	rules := slices.Clone(p.decisive[:min(len(p.decisive), maxExamined)])
	for _, x := range slices.Concat(p.indexes, p.nearIndexes()) {
		found := c.search(nil, x.root, x.levels)
		rules = append(rules, found[:min(len(found), maxExamined)]...)
	}
	slices.Sort(rules)
	return slices.Compact(rules)
}

// miss describes the tests of an alternative that a rule does not pass.
func (c *call) miss(alternative *Alternative, fields []string) nearMiss {
	var miss nearMiss
	var parts []string
	for _, test := range alternative.Tests {
		if test.rule && fields == nil {
			continue
		}
		c.valuesRead = map[string]any{}
		holds, err := c.holds(test, fields)
		switch {
		case holds:
			continue
		case err != nil:
			parts = append(parts, fmt.Sprintf("%s fails: %.300v", test.Text, err))
		case test.Kind == OtherTest:
			parts = append(parts, test.Text+" is false"+c.describeValuesRead())
		default:
			parts = append(parts, test.Text+" is false"+c.describe(test))
		}
		miss.distance += distanceOf(test)
	}
	miss.Missed = strings.Join(parts, "; ")
	return miss
}

// distanceOf ranks a miss. Any one is nearer than any two, and a rule for another resource is the least alike.
func distanceOf(test *Test) int {
	const dimensionMiss, actionMiss, subjectMiss, resourceMiss = 10, 11, 12, 19
	if test.Kind == OtherTest {
		return dimensionMiss
	}
	switch test.Args[0].Kind {
	case Action:
		return actionMiss
	case Caller:
		return subjectMiss
	case ResourceType, RuleField:
		return resourceMiss
	default:
		return dimensionMiss
	}
}

// describeValuesRead gives the claims and dimensions on which an expression was false.
func (c *call) describeValuesRead() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(c.valuesRead)) {
		value, _ := json.Marshal(c.valuesRead[name]) //nolint:errchkjson // It came from JSON.
		parts = append(parts, fmt.Sprintf("the %s is %.120s", name, value))
	}
	if len(parts) == 0 {
		return ""
	}
	return ": " + strings.Join(parts, ", ")
}

// describe gives the values that made a plain test false.
func (c *call) describe(test *Test) string {
	if test.Kind == DimensionsTest {
		return ""
	}
	values := make([]string, 3)
	for i, arg := range test.Args {
		text, err := c.text(arg)
		if err != nil && arg.Kind != Caller {
			return ""
		}
		values[i] = fmt.Sprintf("%.120q", text)
	}
	if test.Args[0].Kind == Caller {
		values[0] = "the subject"
	}
	switch {
	case test.Kind == RoleTest && test.Args[0].Kind == Caller:
		return ": the subject lacks " + values[1] + inDomain(values[2]) + c.noteOnID(test.Args[1])
	case test.Kind == RoleTest:
		return ": " + values[0] + " is not in " + values[1] + inDomain(values[2])
	case test.Kind == PatternTest:
		return ": " + values[0] + " does not match " + values[1]
	default:
		return ": " + values[0] + " is not " + values[1]
	}
}

// noteOnID explains why a user or a client lacks the role that has its name.
func (c *call) noteOnID(role Operand) string {
	name, _ := c.text(role)
	if c.policy.roleNames[name] && (slices.Contains(c.caller.names, userPrefix+name) || slices.Contains(c.caller.names, clientPrefix+name)) {
		return " (its id does not count, as a link gives that name as a role)"
	}
	return ""
}

package relations

import (
	"strings"

	"github.com/postern-authz/postern/decision"
)

// Checker answers questions about one subject, and caches the work for later ones. It is not safe for concurrent use.
type Checker struct {
	policy *Policy
	// object is the subject without its relation. That is userset, if it has one.
	object  string
	userset *relation
	// own and wildcard are the shape subjects whose tuples can name it. A userset has neither: the search finds
	// it by reaching its relation.
	own, wildcard string
	// alias, if set, is the subject's second name. "but not" excludes the subject by either name.
	alias *Checker

	search
}

// Checker returns the checker of a subject: "type:id", the userset
// "type:id#relation", or "type:*", which has what a subject in no tuple has.
// For a principal, see [Policy.Principal].
func (p *Policy) Checker(subject string) (*Checker, error) {
	if err := checkSubject(subject); err != nil {
		return nil, err
	}
	object, name, isUserset := strings.Cut(subject, "#")
	if !isUserset {
		if err := p.Model().checkType(TypeOf(object)); err != nil {
			return nil, err
		}
		return p.checker(object, nil), nil
	}
	userset, err := p.Model().relation(TypeOf(object), name)
	if err != nil {
		return nil, err
	}
	return p.checker(object, userset), nil
}

func (p *Policy) checker(object string, userset *relation) *Checker {
	checker := &Checker{policy: p, object: object, userset: userset}
	if userset == nil {
		checker.own = TypeOf(object)
		checker.wildcard = checker.own + ":" + everyone
	}
	return checker
}

// withAlias returns a checker of the same subject, with no cached work, and with a second name unless that is nil.
func (c *Checker) withAlias(alias *Checker) *Checker {
	fresh := c.policy.checker(c.object, c.userset)
	if alias != nil {
		fresh.alias = alias.withAlias(nil)
	}
	return fresh
}

// Check decides whether the subject has a relation to an object. The rule of an allow is the tuple that
// grants it: the first on the path from the object to the subject that is not a link to a parent.
func (c *Checker) Check(object, relation string) decision.Decision {
	answer, _ := c.check(object, relation)
	return answer
}

// check also returns the root goal, if the question is valid.
func (c *Checker) check(object, name string) (decision.Decision, *goal) {
	relation, err := c.policy.Model().relationOn(object, name)
	if err != nil {
		return decision.Deny(decision.InvalidResource, err.Error()), nil
	}
	root := c.prove(proposition{expression: relation.definition, object: object})
	if !root.proven {
		return decision.Deny(decision.NoMatch, "no tuples give the subject this relation to the object"), root
	}
	answer := decision.Decision{Allowed: true, Code: decision.Allowed}
	answer.Rule = c.grant(root)
	if answer.Rule != "" {
		answer.Object = decision.Object{Kind: tupleKindName, Key: answer.Rule}
	}
	return answer, root
}

func (c *Checker) holds(relation *relation, object string) bool {
	return c.prove(proposition{expression: relation.definition, object: object}).proven
}

// grant returns the rule of a proven goal. There is none for a userset's own relation.
func (c *Checker) grant(proven *goal) string {
	var last support
	var chain []*goal
	for proven != nil {
		if proven.expression.operator != union && !c.isSubject(proven) {
			proven = c.goals[proven.operand(0)]
			continue
		}
		if proven.grant.shape != nil {
			last = proven.grant
			break
		}
		if proven.by.shape != nil {
			last = proven.by
			chain = append(chain, proven)
			if last.premise == nil || last.shape.suffix != "" {
				break
			}
		}
		proven = proven.by.premise
	}
	if last.shape == nil {
		return ""
	}
	for _, passed := range chain {
		passed.grant = last
	}
	return c.tupleOf(last).String()
}

// tupleOf returns the tuple of a support that has a shape.
func (c *Checker) tupleOf(s support) Tuple {
	switch {
	case s.premise != nil:
		return s.shape.tuple(s.goal.object, s.premise.object)
	case s.shape.subject == c.wildcard:
		return s.shape.tuple(s.goal.object, c.wildcard)
	default:
		return s.shape.tuple(s.goal.object, c.object)
	}
}

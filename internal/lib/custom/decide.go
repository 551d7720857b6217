package custom

import (
	"fmt"
	"slices"
	"strings"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/casbin/v2/model"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

// priorityBatch is how many rules Casbin gets at once under priorities, where its cost grows with their square.
const priorityBatch = 128

// Request is a question to a policy.
type Request struct {
	// Subjects are all that the caller is, such as "user:alice" and "role:auditor".
	Subjects             []string
	Claims               *structpb.Struct
	ResourceType, Action string
	Dimensions           map[string]string
}

// outcome is a decision with what led to it.
type outcome struct {
	decision.Decision

	// call is nil if the request was refused, and rule unless one decided.
	call *call
	rule *Row
}

// Decide answers a request.
func (p *Policy) Decide(request Request) decision.Decision { return p.decide(&request).Decision }

func (p *Policy) decide(request *Request) (result outcome) {
	defer func() {
		if cause := recover(); cause != nil { // A program's role matcher can panic.
			result = outcome{Decision: decision.Deny(decision.Error, fmt.Sprintf("panic: %v", cause))}
		}
	}()
	if len(p.Rules) == 0 && p.Model.Dialect != Stock {
		return outcome{Decision: decision.Deny(decision.NoMatch, "")}
	}
	if problem := p.Model.checkRequest(request, false); problem != "" {
		return outcome{Decision: decision.Deny(decision.InvalidResource, problem)}
	}
	for i, caller := range p.readings(request.Subjects) {
		next := p.newCall(request, caller).decide()
		if !next.Allowed {
			return next
		}
		if i == 0 {
			result = next
		}
	}
	return result
}

func (p *Policy) newCall(request *Request, caller *caller) *call {
	return &call{policy: p, request: request, caller: caller, roles: map[roleQuery]*roleSet{}}
}

// checkRequest says why a request cannot be decided, or returns "". A list may leave dimensions open.
func (m *Model) checkRequest(request *Request, forList bool) string {
	// A regular expression's dot matches no line break, so one would slip past a deny on "/admin/.*".
	if m.Dialect == Stock && (strings.Contains(request.ResourceType, "\n") || strings.Contains(request.Action, "\n")) {
		return "the resource type or the action contains a line break"
	}
	if forList {
		return ""
	}
	for _, field := range m.Request {
		if field.Kind == Dimension && meansAll(request.Dimensions[field.Name]) {
			return fmt.Sprintf("the model needs one value of the dimension %s, for r.%[1]s", field.Name)
		}
	}
	if m.Dialect != Stock || m.requestIndex(AllDimensions) >= 0 {
		for _, value := range request.Dimensions {
			if meansAll(value) {
				return "a custom model cannot decide on all values of a dimension; name one"
			}
		}
	}
	return ""
}

// hasRules reports whether any rule can bear on a decision.
func (p *Policy) hasRules() bool { return len(p.Rules) > 0 && p.Model.ReadsRules() }

func (c *call) decide() outcome {
	p := c.policy
	if !p.hasRules() {
		return c.decideWithoutRules() // Casbin would run the matcher on a blank rule, whose patterns can match anything.
	}
	allowed, rule, err := c.enforce(c.candidates())
	switch {
	case err != nil:
		return c.failure(err)
	case rule == nil && allowed:
		return outcome{decision.Decision{Allowed: true, Code: decision.Allowed}, c, nil}
	case rule == nil:
		return outcome{decision.Deny(decision.NoMatch, ""), c, nil}
	}
	if allowed && p.Model.Dialect == Stock {
		// To a superuser every rule matches, and Casbin names the first.
		if byModel := c.decideWithoutRules(); byModel.Allowed {
			return byModel
		}
	}
	return outcome{rule.decision(allowed), c, rule}
}

func (r *Row) decision(allowed bool) decision.Decision {
	answer := decision.Decision{Code: decision.ExplicitDeny, Rule: r.String(), File: r.File, Line: r.Line}
	if allowed && r.Effect == Allow {
		answer.Allowed, answer.Code = true, decision.Allowed
	}
	return answer
}

func (c *call) failure(err error) outcome {
	cause, _, _ := strings.Cut(err.Error(), "\n") // A stack follows a panic.
	return outcome{decision.Deny(decision.Error, fmt.Sprintf("the matcher failed: %.300s", cause)), c, nil}
}

// decideWithoutRules allows if an alternative that reads no rule holds.
func (c *call) decideWithoutRules() outcome {
	m := c.policy.Model
	for _, alternative := range m.Alternatives {
		if alternative.ReadsRules() || m.Effect == DenyOverride {
			continue
		}
		holds, err := c.allHold(alternative, nil)
		if err != nil {
			return c.failure(err)
		}
		if holds {
			at := m.Position("m")
			return outcome{decision.Decision{Allowed: true, Code: decision.Allowed, Rule: alternative.String(), File: at.File, Line: at.Line}, c, nil}
		}
	}
	return outcome{decision.Deny(decision.NoMatch, ""), c, nil}
}

func (c *call) allHold(alternative *Alternative, fields []string) (bool, error) {
	for _, test := range alternative.Tests {
		if holds, err := c.holds(test, fields); !holds {
			return false, err
		}
	}
	return true, nil
}

// enforcer is a Casbin enforcer whose rules are replaced for each request.
type enforcer struct {
	// enforceEx and setRules are closures. Fields of Casbin's types would have Go
	// compile its generic maps again in every package that can reach a policy.
	enforceEx func(request ...any) (allowed bool, rule []string, err error)
	setRules  func(rules [][]string)
}

func newEnforcer(m *Model) (*enforcer, error) {
	definition := model.NewModel()
	definition.AddDef("r", "r", m.definitions["r"].value+", "+strings.TrimPrefix(callVariable, "r_"))
	definition.AddDef("p", "p", m.definitions["p"].value)
	definition.AddDef("e", "e", string(m.Effect))
	definition.AddDef("m", "m", "false")
	definition["m"]["m"].Value = m.matcher.program.String() // AddDef would rewrite it a second time.
	casbin, err := stock.NewEnforcer(definition)
	if err != nil {
		return nil, err
	}
	for name, function := range m.functions {
		if strings.Contains(m.matcher.program.String(), name) { // Casbin copies them all for each request.
			casbin.AddFunction(name, function)
		}
	}
	return &enforcer{casbin.EnforceEx, func(rules [][]string) { definition["p"]["p"].Policy = rules }}, nil
}

// enforce has Casbin decide over some rules, and returns the one that decided, if any.
func (c *call) enforce(candidates []int) (allowed bool, decider *Row, err error) {
	p := c.policy
	if len(candidates) == 0 {
		return p.Model.Effect == DenyOverride, nil, nil
	}
	e, reused := p.enforcers.Get().(*enforcer)
	if !reused {
		e, err = newEnforcer(p.Model)
		if err != nil {
			return false, nil, err
		}
	}
	defer p.enforcers.Put(e)

	size := len(candidates)
	if p.Model.Effect.ByOrder() {
		size = priorityBatch
	}
	for batch := range slices.Chunk(candidates, size) {
		rules := make([][]string, len(batch))
		for i, rule := range batch {
			rules[i] = p.Rules[rule].Fields
		}
		e.setRules(rules)
		var reason []string
		allowed, reason, err = e.enforceEx(c.requestValues()...)
		if err != nil {
			return false, nil, err
		}
		if len(reason) > 0 {
			return allowed, p.Rules[batch[slices.IndexFunc(rules, func(fields []string) bool { return &fields[0] == &reason[0] })]], nil
		}
	}
	return allowed, nil, nil
}

// requestValues returns the request as the enforcer takes it. The caller's place stays empty, as a translation asks the call.
func (c *call) requestValues() []any {
	values := make([]any, 0, len(c.policy.Model.Request)+1)
	for _, field := range c.policy.Model.Request {
		switch field.Kind {
		case Caller:
			values = append(values, nil)
		case AllDimensions:
			values = append(values, c.request.Dimensions)
		default:
			text, _ := c.text(field) // The request has been checked.
			values = append(values, text)
		}
	}
	return append(values, c)
}

package casbin

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	stock "github.com/casbin/casbin/v2"
	"github.com/casbin/govaluate"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/alias"
)

// customPolicy decides by an operator's model: plain Casbin, over every rule.
// Its enforcer is only read, so requests share it.
type customPolicy struct {
	mode Mode
	// enforceEx is the enforcer's method. A field of the enforcer's type would have
	// Go compile its generic maps again in every package that can reach a [Policy].
	enforceEx func(request ...any) (allowed bool, rule []string, err error)
	// rules maps the first field of the rule that Casbin reports to its row.
	rules map[*string]*customRow
	// ambiguous is set if a deny may reach a caller by the second reading of a name.
	ambiguous bool
}

// customLinks has a graph for each role definition and domain.
type customLinks map[linkScope]roleGraph

type linkScope struct{ definition, domain string }

// customCaller is the r.sub of one request.
type customCaller struct {
	subjects []string
	// bothReadings is set when the request is decided again, for the denies alone.
	bothReadings bool
	// roles holds the subjects and all that they inherit, for each domain asked about.
	roles map[string]map[string]bool
}

func compileCustom(m *customModel, rows, secondReadings []customRow, warnings []Problem) (*Policy, error) {
	custom := &customPolicy{mode: m.mode, rules: map[*string]*customRow{}, ambiguous: len(secondReadings)+len(m.bareDenies) > 0}
	// The digest must not depend on how rules and links are interleaved, which adapters do not keep.
	slices.SortStableFunc(rows, func(a, b customRow) int { return cmp.Compare(a.cells[0], b.cells[0]) })
	rules := m.casbin["p"]["p"]
	links, denyLinks := customLinks{}, customLinks{}
	for _, row := range secondReadings {
		denyLinks.add(row.cells[0], row.cells[1:])
	}
	for i, row := range rows {
		kind, fields := row.cells[0], row.cells[1:]
		if kind == "p" {
			rules.Policy = append(rules.Policy, fields)
			custom.rules[&fields[0]] = &rows[i]
			custom.ambiguous = custom.ambiguous || (row.deny && m.hasAmbiguousSubject(fields))
		} else {
			links.add(kind, fields)
			denyLinks.add(kind, fields)
		}
	}
	enforcer, err := stock.NewEnforcer(m.casbin)
	if err != nil {
		return nil, fmt.Errorf("create a Casbin enforcer: %w", err)
	}
	for name, function := range m.functions(links, denyLinks) {
		enforcer.AddFunction(name, function)
	}
	custom.enforceEx = enforcer.EnforceEx
	digest := digestOf(func(writeLine func(string)) {
		for _, key := range []string{"r", "p", "e", "m"} {
			writeLine(m.casbin[key][key].Value)
		}
		for _, row := range rows {
			writeLine(row.String())
		}
		for _, user := range slices.Sorted(maps.Values(m.bareDenies)) {
			writeLine("for denies: " + user)
		}
		for _, row := range secondReadings {
			writeLine("for denies: " + row.String())
		}
	})
	return &Policy{mode: m.mode, digest: digest, warnings: warnings, custom: custom}, nil
}

func (m *customModel) hasAmbiguousSubject(fields []string) bool {
	for i, use := range m.uses {
		if use.subject && !subjectName(fields[i]).hasKnownKind() {
			return true
		}
	}
	return false
}

func (r customRow) String() string { return joinCells(slices.Clone(r.cells)...) }

func (l customLinks) add(definition string, fields []string) {
	scope := linkScope{definition, strings.Join(fields[2:], "")}
	if l[scope] == nil {
		l[scope] = roleGraph{}
	}
	members := fields[:1]
	if definition == "g" {
		members = slices.Collect(subjectName(fields[0]).subjects)
	}
	for _, member := range members {
		l[scope][member] = append(l[scope][member], fields[1])
	}
}

// enforce decides a request for the rules of one mode.
func (c *customPolicy) enforce(mode Mode, subjects []string, request Request) decision.Decision {
	if mode != c.mode || len(c.rules) == 0 {
		return decision.Deny(decision.NoMatch, "") // Given no rules, Casbin would run the matcher on a blank one.
	}
	for _, value := range request.Dimensions {
		if meansAll(value) {
			return decision.Deny(decision.InvalidResource, "a custom model cannot decide on all values of a dimension; name one")
		}
	}
	own, all := alias.Split(subjects)
	answer := c.decide(&customCaller{subjects: own}, request)
	if answer.Allowed && (c.ambiguous || len(all) > len(own)) {
		if second := c.decide(&customCaller{subjects: all, bothReadings: true}, request); second.Code == decision.ExplicitDeny || second.Code == decision.Error {
			return second
		}
	}
	return answer
}

func (c *customPolicy) decide(caller *customCaller, request Request) decision.Decision {
	caller.roles = map[string]map[string]bool{}
	values := []any{caller, request.ResourceType, request.Action}
	if c.mode == ModeResource {
		values = append(values, request.Dimensions)
	}
	allowed, reason, err := c.enforceEx(values...)
	switch {
	case err != nil:
		cause, _, _ := strings.Cut(err.Error(), "\n") // A stack follows a panic.
		return decision.Deny(decision.Error, cause)
	case len(reason) > 0:
		rule := c.rules[&reason[0]]
		answer := decision.Decision{Code: decision.ExplicitDeny, Rule: rule.String(), File: rule.file, Line: rule.line}
		if allowed && !rule.deny {
			answer.Allowed, answer.Code = true, decision.Allowed
		}
		return answer
	case allowed:
		return decision.Decision{Allowed: true, Code: decision.Allowed}
	default:
		return decision.Deny(decision.NoMatch, "")
	}
}

func (c *customPolicy) filter(subjects []string, resourceType, action string) *Filter {
	return FilterFunc(func(dimensions map[string]string) decision.Decision {
		return c.enforce(ModeResource, subjects, Request{ResourceType: resourceType, Action: action, Dimensions: dimensions})
	})
}

// functions returns those that the matcher has beside Casbin's own.
func (m *customModel) functions(links, denyLinks customLinks) map[string]govaluate.ExpressionFunction {
	functions := map[string]govaluate.ExpressionFunction{
		"dimensionMatch": dimensionMatch,
		"isCaller": func(args ...any) (any, error) {
			caller, names, err := linkArguments(args, 2)
			if caller == nil {
				return false, cmp.Or(err, errors.New("only r.sub can be the caller"))
			}
			return m.matchesSubject(caller, names[1], func(subject string) bool { return slices.Contains(caller.subjects, subject) }), err
		},
	}
	for definition, count := range m.linkFields {
		functions[definition] = func(args ...any) (any, error) {
			caller, names, err := linkArguments(args, count)
			if err != nil {
				return false, fmt.Errorf("%s %w", definition, err)
			}
			member, role, domain := names[0], names[1], names[2]
			graph := links[linkScope{definition, domain}]
			if caller == nil {
				return slices.Contains(graph.expand([]string{member}), role), nil
			}
			if caller.bothReadings {
				graph = denyLinks[linkScope{definition, domain}]
			}
			if caller.roles[domain] == nil {
				caller.roles[domain] = setOf(graph.expand(caller.subjects))
			}
			return m.matchesSubject(caller, role, func(subject string) bool { return caller.roles[domain][subject] }), nil
		}
	}
	return functions
}

// matchesSubject reports whether a name, which in the matcher may be bare, stands for a subject that the caller has.
func (m *customModel) matchesSubject(caller *customCaller, name string, has func(subject string) bool) bool {
	if user := m.bareDenies[name]; caller.bothReadings && user != "" && has(user) {
		return true
	}
	if !subjectName(name).isBare() {
		return has(name) || (caller.bothReadings && !subjectName(name).hasKnownKind() && has(rolePrefix+name))
	}
	return has(rolePrefix+name) || (m.mode == ModePath && has(userPrefix+name))
}

// linkArguments returns a member, a role and a domain. The member may be the caller instead of a name.
func linkArguments(args []any, count int) (caller *customCaller, names [3]string, err error) {
	if len(args) != count {
		return nil, names, fmt.Errorf("takes %d arguments, not %d", count, len(args))
	}
	caller, _ = args[0].(*customCaller)
	for i, arg := range args {
		var isText bool
		names[i], isText = arg.(string)
		if !isText && (i > 0 || caller == nil) {
			return nil, names, fmt.Errorf("takes text, not %T", arg)
		}
	}
	return caller, names, nil
}

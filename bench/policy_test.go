package bench_test

import (
	"fmt"
	"strconv"
	"testing"
)

const (
	rulesPerRole   = 5
	rolesPerCaller = 3
	callers        = 256
)

var (
	sizes         = []int{20, 1000, 100_000}
	resourceTypes = []string{"Document", "Folder", "Report"}
	actions       = []string{"read", "write"}
)

// rule allows or denies a role one action on one type in one namespace.
type rule struct {
	role string
	access
	allow bool
}

type access struct{ resourceType, action, namespace string }

type caller struct {
	name  string
	roles []string
	// rules are those of its roles.
	rules []rule
}

type question struct {
	*caller
	access
}

// policy is guard rules in no engine's syntax, with callers spread over them.
type policy struct {
	rules   []rule
	callers []*caller
}

func accessOf(number int) access {
	return access{resourceTypes[number%len(resourceTypes)], actions[number%len(actions)], fmt.Sprintf("ns-%06d", number)}
}

// generate makes each tenth rule a deny of what the next role is allowed.
func generate(size int) *policy {
	p := &policy{rules: make([]rule, size)}
	for i := range p.rules {
		p.rules[i] = rule{role: "team-" + strconv.Itoa(i/rulesPerRole), access: accessOf(i), allow: i%10 != 4}
		if !p.rules[i].allow {
			p.rules[i].access = accessOf(i + 1)
		}
	}
	for i := range callers {
		first := i * 7919 % (size/rulesPerRole - rolesPerCaller + 1) * rulesPerRole
		member := &caller{name: "user-" + strconv.Itoa(i), rules: p.rules[first:][:rolesPerCaller*rulesPerRole]}
		for role := range rolesPerCaller {
			member.roles = append(member.roles, member.rules[role*rulesPerRole].role)
		}
		p.callers = append(p.callers, member)
	}
	return p
}

// allows is the answer that every engine must give.
func (q question) allows() bool {
	allowed := false
	for _, rule := range q.rules {
		if rule.access == q.access {
			allowed = true
			if !rule.allow {
				return false
			}
		}
	}
	return allowed
}

// matched returns a question for each caller that just one rule matches, which allows it.
func (p *policy) matched() []question {
	questions := make([]question, len(p.callers))
	for i, caller := range p.callers {
		questions[i] = question{caller, caller.rules[i%rolesPerCaller*rulesPerRole+1+i%2].access}
	}
	return questions
}

// mixed returns one caller's questions: about each of its rules, and with each part of one changed.
func (c *caller) mixed() []question {
	var questions []question
	for _, rule := range c.rules {
		questions = append(questions, question{c, rule.access})
	}
	near := c.rules[1].access
	return append(questions,
		question{c, access{c.rules[2].resourceType, near.action, near.namespace}},
		question{c, access{near.resourceType, c.rules[2].action, near.namespace}},
		question{c, access{near.resourceType, near.action, "elsewhere"}})
}

// engine loads a policy. Loading, and then preparing a question, are not timed.
type engine struct {
	name string
	load func(tb testing.TB, p *policy) prepare
}

type prepare func(question) (decide func() bool)

// must is used as must(f())(tb), since a call with two results cannot stand beside another argument.
func must[T any](value T, err error) func(testing.TB) T {
	return func(tb testing.TB) T {
		tb.Helper()
		if err != nil {
			tb.Fatal(err)
		}
		return value
	}
}

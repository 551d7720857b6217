package analysis

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
)

// subject is the number of a role, user or client in a [roster].
type subject int32

// everyone is role:unknown, which every caller has.
const everyone subject = 0

// roster numbers subjects. Policies that are compared share one.
type roster struct {
	names   []string
	numbers map[string]subject
}

func newRoster() *roster {
	const name = "role:unknown"
	return &roster{names: []string{name}, numbers: map[string]subject{name: everyone}}
}

func (r *roster) number(name string) subject {
	number, known := r.numbers[name]
	if !known {
		number = subject(len(r.names)) //nolint:gosec // No policy fits two billion names.
		r.names, r.numbers[name] = append(r.names, name), number
	}
	return number
}

// each visits what a policy's spelling stands for: a bare name is both a role and a user.
func (r *roster) each(spelling string, visit func(subject)) {
	if isBare(spelling) {
		visit(r.number("role:" + spelling))
		visit(r.number("user:" + spelling))
	} else {
		visit(r.number(spelling))
	}
}

func isBare(spelling string) bool { return !strings.Contains(spelling, ":") }

// namesOf returns the subjects' names, sorted.
func (r *roster) namesOf(subjects []subject) []string {
	var names []string
	for _, s := range subjects {
		names = append(names, r.names[s])
	}
	slices.Sort(names)
	return names
}

// perSubject is a table in which most subjects have the zero value.
type perSubject[T any] []T

func (p perSubject[T]) get(s subject) (value T) {
	if int(s) < len(p) {
		value = p[s]
	}
	return value
}

// at returns a pointer that is good until the next call.
func (p *perSubject[T]) at(s subject) *T {
	if missing := int(s) + 1 - len(*p); missing > 0 {
		*p = append(*p, make([]T, missing)...)
	}
	return &(*p)[s]
}

type link struct {
	member, role subject
	source       *casbin.Link
}

// graph is a policy's links.
type graph struct {
	*roster

	links []link
	// roles and members lead along the links, and against them.
	roles, members perSubject[[]subject]
}

func newGraph(policy *casbin.Policy, names *roster) *graph {
	g := &graph{roster: names}
	for source := range policy.Links() {
		role := names.number(source.Role)
		names.each(source.Member, func(member subject) {
			g.links = append(g.links, link{member, role, &source})
			*g.roles.at(member) = append(g.roles.get(member), role)
			*g.members.at(role) = append(g.members.get(role), member)
		})
	}
	return g
}

// closure is a set of subjects, in the order in which they were reached.
type closure struct {
	subjects []subject
	// bits is set once there are too many subjects to search.
	bits perSubject[uint64]
}

const fewSubjects = 16

func (c *closure) has(s subject) bool {
	if c.bits == nil {
		return slices.Contains(c.subjects, s)
	}
	return c.bits.get(s/64)&(1<<(s%64)) != 0
}

func (c *closure) add(s subject) {
	if c.has(s) {
		return
	}
	c.subjects = append(c.subjects, s)
	if len(c.subjects) <= fewSubjects {
		return
	}
	unmarked := c.subjects
	if c.bits != nil {
		unmarked = unmarked[len(unmarked)-1:]
	}
	for _, s := range unmarked {
		*c.bits.at(s / 64) |= 1 << (s % 64)
	}
}

func reach(edges perSubject[[]subject], from ...subject) *closure {
	c := &closure{subjects: make([]subject, 0, 4)}
	for _, s := range from {
		c.add(s)
	}
	for i := 0; i < len(c.subjects); i++ { //nolint:intrange // The list grows on the way.
		for _, next := range edges.get(c.subjects[i]) {
			c.add(next)
		}
	}
	return c
}

// heldBy returns all that a caller is by being one subject. That subject comes first.
func (g *graph) heldBy(s subject) *closure { return reach(g.roles, s, everyone) }

// heirsOf returns the other subjects that links lead to this one.
func (g *graph) heirsOf(s subject) []subject {
	heirs := reach(g.members, s)
	if heirs.has(everyone) {
		for _, other := range g.numbers {
			heirs.add(other)
		}
	}
	return heirs.subjects[1:]
}

// components gives the same number to subjects that inherit from one another, by Tarjan's method.
func (g *graph) components() []int {
	component, visited := make([]int, len(g.names)), make([]int, len(g.names))
	var stack []subject
	clock := 0
	var visit func(s subject) (earliest int)
	visit = func(s subject) int {
		clock++
		earliest, height := clock, len(stack)
		visited[s], stack = clock, append(stack, s)
		for _, role := range g.roles.get(s) {
			if visited[role] == 0 {
				earliest = min(earliest, visit(role))
			} else if component[role] == 0 {
				earliest = min(earliest, visited[role])
			}
		}
		if earliest == visited[s] {
			for _, member := range stack[height:] {
				component[member] = earliest
			}
			stack = stack[:height]
		}
		return earliest
	}
	for s := range visited {
		if visited[s] == 0 {
			visit(subject(s))
		}
	}
	return component
}

package analysis

import (
	"slices"
	"strings"

	"github.com/postern-authz/postern/casbin"
)

// subjectID identifies a role, user or client in a [subjectTable].
type subjectID int32

// The kinds of subject that a token yields.
const (
	rolePrefix   = "role:"
	userPrefix   = "user:"
	clientPrefix = "client:"
)

// everyone is role:unknown, which every caller has.
const everyone subjectID = 0

// subjectTable assigns ids to subjects. Policies that are compared share one.
type subjectTable struct {
	names  []string
	byName map[string]subjectID
}

func newSubjectTable() *subjectTable {
	const name = "role:unknown"
	return &subjectTable{names: []string{name}, byName: map[string]subjectID{name: everyone}}
}

func (t *subjectTable) id(name string) subjectID {
	id, known := t.byName[name]
	if !known {
		id = subjectID(len(t.names)) //nolint:gosec // No policy fits two billion names.
		t.names = append(t.names, name)
		t.byName[name] = id
	}
	return id
}

// expand visits the subjects that a name in a policy stands for. A bare name is both a role and a user.
func (t *subjectTable) expand(spelling string, visit func(subjectID)) {
	if isBare(spelling) {
		visit(t.id(rolePrefix + spelling))
		visit(t.id(userPrefix + spelling))
	} else {
		visit(t.id(spelling))
	}
}

func isBare(spelling string) bool { return !strings.Contains(spelling, ":") }

// namesOf returns the subjects' names, sorted.
func (t *subjectTable) namesOf(subjects []subjectID) []string {
	var names []string
	for _, s := range subjects {
		names = append(names, t.names[s])
	}
	slices.Sort(names)
	return names
}

// perSubject is a table in which most subjects have the zero value.
type perSubject[T any] []T

func (p perSubject[T]) get(s subjectID) (value T) {
	if int(s) < len(p) {
		value = p[s]
	}
	return value
}

// at returns a pointer that is valid until the next call.
func (p *perSubject[T]) at(s subjectID) *T {
	if missing := int(s) + 1 - len(*p); missing > 0 {
		*p = append(*p, make([]T, missing)...)
	}
	return &(*p)[s]
}

type link struct {
	member, role subjectID
	source       *casbin.Link
}

// graph is a policy's links.
type graph struct {
	*subjectTable

	links []link
	// roles has each subject's direct roles, and members is the reverse.
	roles, members perSubject[[]subjectID]
}

func newGraph(links []casbin.Link, names *subjectTable) *graph {
	g := &graph{subjectTable: names}
	for _, source := range links {
		role := names.id(source.Role)
		names.expand(source.Member, func(member subjectID) { g.add(link{member, role, &source}) })
	}
	return g
}

func (g *graph) add(l link) {
	g.links = append(g.links, l)
	*g.roles.at(l.member) = append(g.roles.get(l.member), l.role)
	*g.members.at(l.role) = append(g.members.get(l.role), l.member)
}

// subjectSet is a set of subjects, in the order in which they were reached.
type subjectSet struct {
	ids []subjectID
	// bits is nil until there are more than [fewSubjects], which are searched linearly.
	bits perSubject[uint64]
}

const fewSubjects = 16

func (c *subjectSet) has(s subjectID) bool {
	if c.bits == nil {
		return slices.Contains(c.ids, s)
	}
	return c.bits.get(s/64)&(1<<(s%64)) != 0
}

func (c *subjectSet) add(s subjectID) {
	if c.has(s) {
		return
	}
	c.ids = append(c.ids, s)
	if len(c.ids) <= fewSubjects {
		return
	}
	unmarked := c.ids
	if c.bits != nil {
		unmarked = unmarked[len(unmarked)-1:]
	}
	for _, s := range unmarked {
		*c.bits.at(s / 64) |= 1 << (s % 64)
	}
}

// reachable returns the given subjects, and all that the edges lead to from them.
func reachable(edges perSubject[[]subjectID], from ...subjectID) *subjectSet {
	c := new(subjectSet)
	for _, s := range from {
		c.add(s)
	}
	for i := 0; i < len(c.ids); i++ { //nolint:intrange // The loop appends to the list.
		for _, next := range edges.get(c.ids[i]) {
			c.add(next)
		}
	}
	return c
}

// rolesOf returns a subject, followed by role:unknown and every role that it inherits.
func (g *graph) rolesOf(s subjectID) *subjectSet { return reachable(g.roles, s, everyone) }

// closure is the subjects whose allows apply to a caller, and those whose denies do.
type closure struct{ allows, denies *subjectSet }

func (c closure) withEffect(allow bool) *subjectSet {
	if allow {
		return c.allows
	}
	return c.denies
}

// heirsOf returns the other subjects that inherit this one through links.
func (g *graph) heirsOf(s subjectID) []subjectID {
	heirs := reachable(g.members, s)
	if heirs.has(everyone) {
		for _, other := range g.byName {
			heirs.add(other)
		}
	}
	return heirs.ids[1:]
}

// components gives the same number to subjects that inherit from one another, by Tarjan's algorithm.
func (g *graph) components() []int {
	component, visited := make([]int, len(g.names)), make([]int, len(g.names))
	var stack []subjectID
	clock := 0
	var visit func(s subjectID) (earliest int)
	visit = func(s subjectID) int {
		clock++
		earliest, height := clock, len(stack)
		visited[s] = clock
		stack = append(stack, s)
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
			visit(subjectID(s))
		}
	}
	return component
}

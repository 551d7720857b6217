package apps

import (
	"fmt"
	"slices"
	"unique"
)

// nodeKind is in the words of an explanation.
type nodeKind string

const (
	tenantNode      nodeKind = "tenant"
	applicationNode nodeKind = "application"
	resourceNode    nodeKind = "resource"
	policyNode      nodeKind = "policy"
	roleNode        nodeKind = "role"
	groupNode       nodeKind = "group"
	subjectNode     nodeKind = "subject"
)

// node is an object's interned name, which is hashed and compared without
// reading it. It means something only within a tenant.
type node = unique.Handle[label]

type label struct {
	kind nodeKind
	name string
}

func (l label) String() string { return fmt.Sprintf("%s %s", l.kind, l.name) }

// No object has an empty name, so these are no object's nodes.
var wholeTenant, allSubjects = tenantNode.named(""), subjectNode.named("")

func (k nodeKind) named(name string) node { return unique.Make(label{k, name}) }

func (k nodeKind) appendAll(nodes []node, names []string) []node {
	for _, name := range names {
		nodes = append(nodes, k.named(name))
	}
	return nodes
}

// maxScan is how many members are quicker to scan than to hash.
const maxScan = 16

// set keeps its members in order.
type set[T comparable] struct {
	list []T
	// index is nil while the list is short.
	index map[T]bool
}

type nodeSet = set[node]

// setOf shares the slice, and keeps any repeats in it.
func setOf[T comparable](members []T) set[T] {
	s := set[T]{list: slices.Clip(members)}
	s.reindex()
	return s
}

func (s *set[T]) has(member T) bool {
	if s.index != nil {
		return s.index[member]
	}
	return slices.Contains(s.list, member)
}

// add reports whether member is new.
func (s *set[T]) add(member T) bool {
	if s.has(member) {
		return false
	}
	if s.list = append(s.list, member); s.index != nil {
		s.index[member] = true
	} else {
		s.reindex()
	}
	return true
}

func (s *set[T]) reindex() {
	if len(s.list) > maxScan {
		s.index = make(map[T]bool, len(s.list))
		for _, member := range s.list {
			s.index[member] = true
		}
	}
}

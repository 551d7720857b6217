package relations

import (
	_ "embed"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

//go:embed builtin.fga
var builtinText string

// builtin would be a model without types if its text were invalid. A test checks that it is valid.
var builtin = sync.OnceValue(func() *Model {
	parsed, _ := parseModel(builtinText)
	return parsed
})

// Model is the types of objects, and how their relations follow from tuples. It is immutable.
type Model struct {
	text  string
	types map[string]map[string]*relation
	// shapes holds, by key, the shapes of the tuples that the model accepts.
	shapes map[string]*shape
	// excluding holds the keys of the shapes that a "but not" depends on.
	excluding map[string]bool
	// The names are sorted once, since each of many errors may list them.
	typeNames     []string
	relationNames map[string][]string
}

type relation struct {
	objectType, name string
	definition       *expression
	// direct is what may be written for the relation, in the model's order.
	direct []*shape
	// assignable has the subjects of those shapes.
	assignable []string
	line       int
	// isParent is set if a definition follows the relation with "from".
	isParent bool
	// isAcyclic is set if no tuples can make a cycle below the relation.
	isAcyclic bool
}

type operator uint8

const (
	union operator = iota
	intersection
	// exclusion has two operands: the base, and what is taken from it.
	exclusion
)

// expression is a definition, or a part of one.
type expression struct {
	operator operator
	operands []*expression
	// steps are further alternatives of a union.
	steps []step
	// owner is the relation that is being defined.
	owner *relation
	text  string
}

// step is one alternative of a union. With a shape it follows tuples, and without one it stays at the
// object. With a target it needs that relation at the object reached, and without one the tuple must name
// the subject.
type step struct {
	shape  *shape
	target *relation
}

// shape is a tuple without its ids. It refers to no model, since the tuples that
// have it outlive theirs; shapes are the same if their keys are.
type shape struct {
	// key is such as "project#writer@group#member".
	key      string
	relation string
	// subject is "type", "type:*" or "type#relation".
	subject string
	// suffix is the "#relation" of a userset.
	suffix string
}

func newShape(objectType, relation, subject string) *shape {
	compiled := &shape{key: objectType + "#" + relation + "@" + subject, relation: relation, subject: subject}
	if at := strings.IndexByte(subject, '#'); at >= 0 {
		compiled.suffix = subject[at:]
	}
	return compiled
}

// split returns a subject's object, and the subject as a shape has it.
func split(subject string) (object, shaped string) {
	switch object, relation, isUserset := strings.Cut(subject, "#"); {
	case isUserset:
		return object, TypeOf(object) + "#" + relation
	case isWildcard(object):
		return object, object
	default:
		return object, TypeOf(object)
	}
}

func (s *shape) tuple(object, subjectObject string) Tuple {
	return Tuple{object, s.relation, subjectObject + s.suffix}
}

func (m *Model) sortNames() {
	m.typeNames, m.relationNames = slices.Sorted(maps.Keys(m.types)), map[string][]string{}
	for objectType, relations := range m.types {
		m.relationNames[objectType] = slices.Sorted(maps.Keys(relations))
	}
}

// IsBuiltin reports whether this is the model that applies when none is given.
func (m *Model) IsBuiltin() bool { return m == builtin() }

// Text returns the model as it was written.
func (m *Model) Text() string { return m.text }

// Types returns the names of the types, sorted.
func (m *Model) Types() []string { return slices.Clone(m.typeNames) }

// Relations returns the names of a type's relations, sorted.
func (m *Model) Relations(objectType string) []string {
	return slices.Clone(m.relationNames[objectType])
}

// Defines reports whether a type has a relation.
func (m *Model) Defines(objectType, relation string) bool {
	return m.types[objectType][relation] != nil
}

// IsParent reports whether other relations are inherited through a relation: whether it follows a "from".
func (m *Model) IsParent(objectType, relation string) bool {
	return m.Defines(objectType, relation) && m.types[objectType][relation].isParent
}

// CheckTuple returns why the model does not accept a well-formed tuple, or nil.
func (m *Model) CheckTuple(tuple Tuple) error {
	if shape, _ := m.shapeOf(tuple); shape != nil {
		return nil
	}
	objectType := TypeOf(tuple.Object)
	relation, err := m.relation(objectType, tuple.Relation)
	if err != nil {
		return err
	}
	_, subject := split(tuple.Subject)
	assignable, hint := relation.assignable, ""
	switch {
	case len(assignable) == 0:
		return fmt.Errorf("%s#%s takes no tuples, as it follows from others: %.500s", objectType, tuple.Relation, relation.definition.text)
	case subject == clientType && slices.Contains(assignable, serviceAccountType):
		hint = "; write a client as " + serviceAccountType
	}
	return fmt.Errorf("%s#%s takes %s, not %s%s", objectType, tuple.Relation, enumerate(assignable), subject, hint)
}

// shapeOf returns a tuple's shape, or nil if the model does not accept it, and its subject's object.
func (m *Model) shapeOf(tuple Tuple) (*shape, string) {
	object, subject := split(tuple.Subject)
	return m.shapes[TypeOf(tuple.Object)+"#"+tuple.Relation+"@"+subject], object
}

func (m *Model) checkType(name string) error {
	if m.types[name] == nil {
		return fmt.Errorf("the model has no type %.100q; it has %s", name, enumerate(m.typeNames))
	}
	return nil
}

func (m *Model) relation(objectType, name string) (*relation, error) {
	if found := m.types[objectType][name]; found != nil {
		return found, nil
	}
	if err := m.checkType(objectType); err != nil {
		return nil, err
	}
	return nil, fmt.Errorf("the type %s has no relation %.100q; it has %s", objectType, name, enumerate(m.relationNames[objectType]))
}

// relationOn is [Model.relation] for an object that is yet to be checked.
func (m *Model) relationOn(object, name string) (*relation, error) {
	if err := CheckObject(object); err != nil {
		return nil, err
	}
	return m.relation(TypeOf(object), name)
}

// enumerate joins the first few names, and counts the rest.
func enumerate(names []string) string {
	const few = 12
	switch {
	case len(names) == 0:
		return "none"
	case len(names) > few:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:few], ", "), len(names)-few)
	default:
		return strings.Join(names, ", ")
	}
}

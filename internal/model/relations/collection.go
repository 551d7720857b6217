package relations

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// collection lets a catalog store the model and the tuples as a [Policy], so that they are held only once.
type collection struct {
	policy Policy
}

func (c *collection) Get(kind *catalog.Kind, key string) (proto.Message, bool) {
	if kind.Name == modelKindName {
		if key == ModelKey && c.policy.custom != nil {
			return &posternv1.RelationModel{Text: c.policy.custom.text}, true
		}
	} else if tuple, ok := splitTuple(key); ok && c.policy.Has(tuple) {
		return &posternv1.RelationTuple{Text: key}, true
	}
	return nil, false
}

func (c *collection) All(kind *catalog.Kind) iter.Seq2[string, proto.Message] {
	return func(yield func(string, proto.Message) bool) {
		if kind.Name == modelKindName {
			if object, ok := c.Get(kind, ModelKey); ok {
				yield(ModelKey, object)
			}
			return
		}
		for tuple := range c.policy.all {
			if object := tuple.Message(); !yield(object.GetText(), object) {
				return
			}
		}
	}
}

func (c *collection) Len(kind *catalog.Kind) int {
	switch {
	case kind.Name == tupleKindName:
		return c.policy.size
	case c.policy.custom != nil:
		return 1
	default:
		return 0
	}
}

// Apply removes tuples under the old model and adds them under the new one, so
// that one batch can move from one to the other.
func (c *collection) Apply(changes []catalog.Change) (catalog.Collection, []catalog.Conflict) {
	next, edit := &collection{c.policy}, new(immutable.Edit)
	for _, tuple := range tuplesOf(changes, false) {
		next.policy.remove(edit, tuple)
	}
	var conflicts []catalog.Conflict
	if i := slices.IndexFunc(changes, func(change catalog.Change) bool { return change.Kind.Name == modelKindName }); i >= 0 {
		next.policy.custom = nil
		if changes[i].After != nil {
			parsed, errs := parseModel(textOf(changes[i].After))
			if errs != nil {
				return c, nil
			}
			next.policy.custom = parsed
		}
		if orphans := next.policy.describeOrphans(); orphans != "" {
			conflicts = append(conflicts, catalog.Conflict{Change: changes[i], InUse: true, Message: orphans})
		}
	}
	for i, tuple := range tuplesOf(changes, true) {
		added := next.policy.add(edit, tuple)
		if !added {
			conflicts = append(conflicts, catalog.Conflict{Change: changes[i], Message: next.policy.Model().CheckTuple(tuple).Error()})
		}
	}
	return next, conflicts
}

// tuplesOf yields the well-formed tuples that are put, or else deleted, with their indexes.
func tuplesOf(changes []catalog.Change, put bool) iter.Seq2[int, Tuple] {
	return func(yield func(int, Tuple) bool) {
		for i, change := range changes {
			if change.Kind.Name != tupleKindName || (change.After != nil) != put {
				continue
			}
			if tuple, err := ParseTuple(change.Key); err == nil && !yield(i, tuple) {
				return
			}
		}
	}
}

// describeOrphans names the tuples that the model does not accept. It reads no tuple unless there are some.
func (p *Policy) describeOrphans() string {
	const few = 5
	count := 0
	for key, tuples := range p.counts.All() {
		if p.Model().shapes[key] == nil {
			count += tuples
		}
	}
	if count == 0 {
		return ""
	}
	var first []string
	for tuple, shape := range p.all {
		if p.Model().shapes[shape.key] == nil {
			text := tuple.String()
			at, _ := slices.BinarySearch(first, text)
			first = slices.Insert(first, at, text)[:min(len(first)+1, few)]
		}
	}
	which, names := "the new model", strings.Join(first, ", ")
	if p.custom == nil {
		which = "the built-in model, which would apply,"
	}
	if count > few {
		names += fmt.Sprintf(" and %d more", count-few)
	}
	return fmt.Sprintf("%s does not admit %d of the stored tuples; delete them first, or in the same write: %s", which, count, names)
}

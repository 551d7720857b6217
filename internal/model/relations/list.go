package relations

import (
	"iter"

	"github.com/postern-authz/postern/internal/model/sorted"
)

// Objects lazily yields the objects of a type to which the subject has a relation, sorted and above after.
func (c *Checker) Objects(objectType, relation, after string) (iter.Seq[string], error) {
	target, err := c.policy.Model().relation(objectType, relation)
	if err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		walk := c.newReverseWalk(target, true)
		for walk.advance() {
		}
		lists := []sorted.List{sorted.Of(walk.objects)}
		for i := range walk.last {
			lists = append(lists, walk.last[i].after)
		}
		for object := range sorted.Merge(lists, after) {
			if (!walk.needsCheck || c.holds(target, object)) && !yield(object) {
				return
			}
		}
	}, nil
}

// Relations yields the relations that the subject has to an object, sorted and above after.
func (c *Checker) Relations(object, after string) (iter.Seq[string], error) {
	if err := CheckObject(object); err != nil {
		return nil, err
	}
	schema, objectType := c.policy.Model(), TypeOf(object)
	if err := schema.checkType(objectType); err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		for _, name := range schema.Relations(objectType) {
			if name > after && c.holds(schema.types[objectType][name], object) && !yield(name) {
				return
			}
		}
	}, nil
}

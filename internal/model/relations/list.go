package relations

import (
	"iter"

	"github.com/postern-authz/postern/internal/model/sorted"
)

// Objects yields, sorted, the objects of a type to which the subject stands in a
// relation. It starts above after, and works only as far as it is read.
func (c *Checker) Objects(objectType, relation, after string) (iter.Seq[string], error) {
	target, err := c.policy.Model().relation(objectType, relation)
	if err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		reach := c.newReach(target, true)
		for reach.advance() {
		}
		lists := []sorted.List{sorted.Of(reach.objects)}
		for i := range reach.last {
			lists = append(lists, reach.last[i].after)
		}
		for object := range sorted.Merge(lists, after) {
			if (!reach.gated || c.holds(target, object)) && !yield(object) {
				return
			}
		}
	}, nil
}

// Relations yields, sorted, the relations in which the subject stands to an
// object. It starts above after.
func (c *Checker) Relations(object, after string) (iter.Seq[string], error) {
	if err := CheckObject(object); err != nil {
		return nil, err
	}
	model, objectType := c.policy.Model(), TypeOf(object)
	if err := model.checkType(objectType); err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		for _, name := range model.Relations(objectType) {
			if name > after && c.holds(model.types[objectType][name], object) && !yield(name) {
				return
			}
		}
	}, nil
}

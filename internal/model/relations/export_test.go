package relations

import "slices"

// SkipHeadStart makes a checker walk from both sides at once, as it does only in large policies.
func (c *Checker) SkipHeadStart() { c.followed = headStart }

// Work returns how many goals and objects the checker has visited.
func (c *Checker) Work() int {
	work := len(c.goals)
	for _, walk := range c.reverseWalks {
		work += len(walk.found)
	}
	return work
}

// Assignable returns the subjects that a relation's tuples may have, each as
// "type", "type:*" or "type#relation".
func (m *Model) Assignable(objectType, relation string) []string {
	if !m.Defines(objectType, relation) {
		return nil
	}
	return slices.Clone(m.types[objectType][relation].assignable)
}

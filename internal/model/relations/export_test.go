package relations

// SkipHeadStart makes a checker walk from both sides at once, as it does only in large policies.
func (c *Checker) SkipHeadStart() { c.followed = headStart }

// Work returns how many claims and objects the checker has looked at.
func (c *Checker) Work() int {
	work := len(c.goals)
	for _, reach := range c.reaches {
		work += len(reach.found)
	}
	return work
}

package analysis

// Need is something that a call of one of Postern's own methods may need permission for.
type Need struct {
	// Resource is a type, or a path.
	Resource, Action string
	// Dimensions are the keys that it always has.
	Dimensions []string
}

// OwnNeeds returns the needs of Postern's own methods as path rules, or else
// resource rules, see them. It may list one more than once.
func OwnNeeds(byPath bool) []Need {
	var needs []Need
	for _, o := range operationsOf(builtinMethods()) {
		target := o.target(byPath)
		need := Need{Resource: target.resource(), Action: target.action()}
		if !byPath {
			for key := range o.need.conditions {
				need.Dimensions = append(need.Dimensions, key)
			}
		}
		needs = append(needs, need)
	}
	return needs
}

package casbin

// Source supplies the policy in force. A [*Policy] is one that never changes,
// a [*Watcher] follows a folder, and a [*Holder] has whatever it was last given.
type Source interface {
	// Current is called for every request, so it must be quick.
	Current() Version
}

// Version is a policy as it is in force.
type Version struct {
	Policy *Policy
	// Revision goes into audit records.
	Revision uint64
	// Replaced is closed once Current returns a later version. It is nil if that never happens.
	Replaced <-chan struct{}
}

// Current returns the policy itself, at revision 1.
func (p *Policy) Current() Version { return Version{Policy: p, Revision: 1} }

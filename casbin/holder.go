package casbin

import (
	"sync"
	"sync/atomic"
)

// Holder is a [Source] whose policy can be replaced at any time, such as after
// reading an adapter again. It is safe for concurrent use. The zero Holder
// denies everything, at revision 0.
type Holder struct {
	current atomic.Pointer[Version]

	mu       sync.Mutex
	replaced chan struct{}
}

// Set puts a policy in force, at the next revision. A nil policy denies everything.
func (h *Holder) Set(policy *Policy) {
	before := h.lock()
	defer h.mu.Unlock()
	defer close(h.replaced) // Waiters must find the new version when they wake.
	h.publish(policy, before.Revision+1)
}

// Current returns the latest policy that was set.
func (h *Holder) Current() Version {
	version := h.current.Load()
	if version == nil {
		version = h.lock()
		h.mu.Unlock()
	}
	return *version
}

// lock takes mu and returns the current version, which it makes if there is none yet.
func (h *Holder) lock() *Version {
	h.mu.Lock()
	if h.replaced == nil {
		h.publish(nil, 0)
	}
	return h.current.Load()
}

func (h *Holder) publish(policy *Policy, revision uint64) {
	h.replaced = make(chan struct{})
	h.current.Store(&Version{Policy: policy, Revision: revision, Replaced: h.replaced})
}

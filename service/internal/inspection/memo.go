package inspection

import (
	"runtime"
	"sync"
	"weak"
)

// memo computes a value for a policy on first use, and caches it until the
// policy is garbage collected. The zero value is ready.
type memo[Policy, Value any] struct {
	mu     sync.Mutex
	values map[weak.Pointer[Policy]]func() Value
}

// get calls compute once per policy; concurrent callers wait for it. The
// value must not point to the policy, or neither could be collected.
func (m *memo[Policy, Value]) get(policy *Policy, compute func(*Policy) Value) Value {
	key := weak.Make(policy)
	m.mu.Lock()
	value, known := m.values[key]
	if !known {
		if m.values == nil {
			m.values = map[weak.Pointer[Policy]]func() Value{}
		}
		// Once it has run, OnceValue releases the function, and with it the policy.
		value = sync.OnceValue(func() Value { return compute(policy) })
		m.values[key] = value
		runtime.AddCleanup(policy, m.forget, key)
	}
	m.mu.Unlock()
	return value()
}

func (m *memo[Policy, Value]) forget(key weak.Pointer[Policy]) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.values, key)
}

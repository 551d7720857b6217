package inspection

import (
	"runtime"
	"sync"
	"weak"
)

// memo works out a value for a policy when it is first asked for, and keeps it
// for as long as something else keeps the policy. The zero value is ready.
type memo[Policy, Value any] struct {
	mu     sync.Mutex
	values map[weak.Pointer[Policy]]func() Value
}

// of calls workOut once for a policy; those who ask meanwhile wait for it. The
// value must not point to the policy, or neither would ever go.
func (m *memo[Policy, Value]) of(policy *Policy, workOut func(*Policy) Value) Value {
	key := weak.Make(policy)
	m.mu.Lock()
	value, known := m.values[key]
	if !known {
		if m.values == nil {
			m.values = map[weak.Pointer[Policy]]func() Value{}
		}
		// Once it has run, OnceValue lets go of the function, and so of the policy.
		value = sync.OnceValue(func() Value { return workOut(policy) })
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

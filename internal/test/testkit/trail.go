package testkit

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/postern-authz/postern/audit"
)

// Trail is an audit sink that keeps its records in memory.
type Trail struct {
	mu      sync.Mutex
	records []audit.Record
	failure error
}

// Write implements [audit.Sink].
func (t *Trail) Write(_ context.Context, records []audit.Record) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.failure == nil {
		t.records = append(t.records, records...)
	}
	return t.failure
}

// Break makes every later write fail.
func (t *Trail) Break() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.failure = errors.New("the disk is full")
}

// Err returns why writes fail.
func (t *Trail) Err() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.failure
}

// All returns the records so far.
func (t *Trail) All() []audit.Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.records)
}

// Last returns the latest record, or the zero one.
func (t *Trail) Last() audit.Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.records) == 0 {
		return audit.Record{}
	}
	return t.records[len(t.records)-1]
}

package guard

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/postern-authz/postern/audit"
)

// WithObligations declares obligation values that the service carries out, such as
// "https://example.com/obl/drm/value/watermark". A call with any other is denied.
func WithObligations(fqns ...string) Option {
	return optionFunc(func(s *settings) {
		for _, fqn := range fqns {
			s.fulfillable = append(s.fulfillable, strings.ToLower(fqn))
		}
	})
}

// Obligations returns the obligation values that came with the server's decisions, sorted and in lower
// case. If there are any, the handler must take them before it replies, or the reply is withheld.
// In a stream they are those of all messages so far, and must be taken again when there is a new one.
func Obligations(ctx context.Context) []string {
	call, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return nil
	}
	return call.obligations.take()
}

// obligations are the duties of one call.
type obligations struct {
	mu      sync.Mutex
	fqns    []string
	untaken atomic.Bool
}

func (o *obligations) add(records []audit.Record) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range records {
		for _, fqn := range records[i].Decision.Obligations {
			if at, known := slices.BinarySearch(o.fqns, fqn); !known {
				o.fqns = slices.Insert(o.fqns, at, fqn)
				o.untaken.Store(true)
			}
		}
	}
}

func (o *obligations) take() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.untaken.Store(false)
	return slices.Clone(o.fqns)
}

func (o *obligations) includes(fqns []string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return isSubset(fqns, o.fqns)
}

func isSubset(some, sorted []string) bool {
	return !slices.ContainsFunc(some, func(name string) bool {
		_, found := slices.BinarySearch(sorted, name)
		return !found
	})
}

package guard_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-authz/postern/interceptor"
)

// refuseCalls makes calls without a token, and returns the decision id of the last.
func refuseCalls(t *testing.T, guard *interceptor.Guard, path string, count int) (id string) {
	t.Helper()
	for range count {
		recorder := httptest.NewRecorder()
		guard.Middleware(http.NotFoundHandler()).ServeHTTP(recorder, httptest.NewRequestWithContext(t.Context(), http.MethodGet, path, nil))
		if recorder.Code != http.StatusUnauthorized {
			t.Fatalf("got status %d", recorder.Code)
		}
		id = recorder.Header().Get(interceptor.DecisionIDHeader)
	}
	return id
}

func TestRefusedTokensPastTheRateAreSummarized(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	synctest.Test(t, func(t *testing.T) {
		for minute := range 2 {
			id := refuseCalls(t, f.guard, "/a", 250)
			if got := len(f.trail.All()); got != 101*minute+100 {
				t.Fatalf("got %d records in minute %d", got, minute)
			}
			time.Sleep(time.Minute)
			synctest.Wait()
			records := f.trail.All()
			if last := records[len(records)-1]; len(records) != 101*(minute+1) || last.Count != 150 || last.ID != id || last.Decision.Allowed {
				t.Fatalf("got %d records, the last %+v", len(records), last)
			}
		}
	})
}

func TestLongRefusalsUseUpTheRateSooner(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rules).start(t)
	synctest.Test(t, func(t *testing.T) {
		refuseCalls(t, f.guard, "/"+strings.Repeat("a", 2048), 50)
		f.guard.Flush(t.Context())
		f.guard.Flush(t.Context())
	})
	if records := f.trail.All(); len(records) != 21 || records[20].Count != 30 {
		t.Errorf("got %d records", len(records))
	}
}

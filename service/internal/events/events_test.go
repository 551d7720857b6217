package events_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/service/internal/events"
)

func TestIdleStreamHasHeartbeats(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		stopping, recorder := make(chan struct{}), httptest.NewRecorder()
		time.AfterFunc(50*time.Second, func() { close(stopping) })
		events.Handler{Live: snapshot.NewLive(), Stopping: stopping}.Stream(recorder, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil))
		if body := recorder.Body.String(); strings.Count(body, ": heartbeat\n\n") != 3 || strings.Contains(body, "event:") {
			t.Errorf("got %q", body)
		}
	})
}

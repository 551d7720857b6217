// Package events tells clients that keep caches when the policy has changed,
// without revealing its content.
package events

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

const (
	// heartbeatInterval is below the idle timeouts that proxies commonly have.
	heartbeatInterval = 15 * time.Second
	// writeTimeout frees the connection of a listener that has stopped reading.
	writeTimeout = 30 * time.Second
)

// Handler serves the policy's version.
type Handler struct {
	Live *snapshot.Live
	// Stopping is closed when the server begins to shut down.
	Stopping <-chan struct{}
}

// version describes a policy. The guard rules come from files, so with a store they change apart from the revision.
type version struct {
	Revision    uint64 `json:"version"`
	GuardDigest string `json:"guard_digest"`
	// PolicyDigest alone identifies the policy.
	PolicyDigest string `json:"policy_digest"`
}

func versionOf(state *snapshot.State) version {
	return version{state.Revision, state.Guard.Digest(), state.Digest()}
}

func (v version) eventID() string { return fmt.Sprintf("%d-%s", v.Revision, v.PolicyDigest) }

func (v version) json() []byte {
	encoded, _ := json.Marshal(v) //nolint:errchkjson // numbers and strings always encode
	return encoded
}

// Routes returns the handler's routes.
func (h Handler) Routes() []api.Route {
	return []api.Route{
		{Pattern: "GET /api/v1/policy-version", Resolve: resolve, Handler: http.HandlerFunc(h.Version)},
		{Pattern: "GET /api/v1/events/stream", Resolve: resolve, Handler: http.HandlerFunc(h.Stream)},
	}
}

func resolve(_ *http.Request, authz *resolver.AuthzContext) error {
	authz.ResourceType, authz.Action = "policy.revision", "read"
	return nil
}

// Version answers with the version in force.
func (h Handler) Version(writer http.ResponseWriter, _ *http.Request) {
	writer.Header().Set("Content-Type", "application/json")
	writer.Header().Set("Cache-Control", "no-store")
	_, _ = writer.Write(append(versionOf(h.Live.State()).json(), '\n')) // It fails only if the client has gone.
}

// Stream sends a Server-Sent Event whenever the version differs from the last
// that the listener had. A slow listener skips versions, and blocks nothing.
func (h Handler) Stream(writer http.ResponseWriter, request *http.Request) {
	writer.Header().Set("Content-Type", "text/event-stream")
	writer.Header().Set("Cache-Control", "no-store")
	writer.Header().Set("X-Accel-Buffering", "no")
	control := http.NewResponseController(writer)
	heartbeat := time.NewTicker(heartbeatInterval)
	defer heartbeat.Stop()

	state, lastID, text := h.Live.State(), request.Header.Get("Last-Event-ID"), ": connected\n\n"
	if lastID == "" {
		// An id without data fires no event, but the client sends it back when it reconnects.
		lastID = versionOf(state).eventID()
		text = "id: " + lastID + "\n\n"
	}
	for {
		if now := versionOf(state); now.eventID() != lastID {
			lastID = now.eventID()
			text += fmt.Sprintf("id: %s\nevent: policy.changed\ndata: %s\n\n", lastID, now.json())
		}
		_ = control.SetWriteDeadline(time.Now().Add(writeTimeout)) // Not every embedding server has deadlines.
		if _, err := io.WriteString(writer, text); err != nil || control.Flush() != nil {
			return
		}
		select {
		case <-request.Context().Done():
			return
		case <-h.Stopping:
			return
		case <-heartbeat.C:
			text = ": heartbeat\n\n"
		case <-state.Replaced:
			state, text = h.Live.State(), ""
		}
	}
}

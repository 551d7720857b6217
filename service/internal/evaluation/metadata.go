package evaluation

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
)

type metadata struct {
	DecisionPoint  string `json:"policy_decision_point"`
	Evaluation     string `json:"access_evaluation_endpoint"`
	Evaluations    string `json:"access_evaluations_endpoint"`
	SearchSubject  string `json:"search_subject_endpoint,omitempty"`
	SearchResource string `json:"search_resource_endpoint,omitempty"`
	SearchAction   string `json:"search_action_endpoint,omitempty"`
}

// metadata is public, so it reads no policy: it does not tell which tenants exist.
func (h handler) metadata(mount mount) http.HandlerFunc {
	return func(writer http.ResponseWriter, request *http.Request) {
		base, err := mount.baseOf(request)
		if err != nil {
			authzenHandler{}.WriteRefusal(writer, request, err)
			return
		}
		root := h.origin(request) + strings.TrimPrefix(request.URL.EscapedPath(), metadataPath)
		document := metadata{DecisionPoint: root, Evaluation: root + evaluationPath, Evaluations: root + evaluationsPath}
		endpoint := func(target searchTarget) string {
			if base.searches(target) {
				return root + target.path()
			}
			return ""
		}
		document.SearchSubject, document.SearchResource, document.SearchAction = endpoint(subjectSearch), endpoint(resourceSearch), endpoint(actionSearch)
		writer.Header().Set("Content-Type", jsonType)
		writer.Header().Set("Cache-Control", "max-age=3600")
		_ = json.NewEncoder(writer).Encode(document) // It fails only if the client has disconnected.
	}
}

// origin returns the URL at which the client reached the server, without a final slash.
func (h handler) origin(request *http.Request) string {
	for _, public := range h.PublicURLs {
		if parsed, err := url.Parse(public); err == nil && strings.EqualFold(parsed.Host, request.Host) {
			return strings.TrimSuffix(public, "/")
		}
	}
	switch {
	case len(h.PublicURLs) > 0:
		return strings.TrimSuffix(h.PublicURLs[0], "/") // The proxy has replaced the host.
	case request.TLS != nil:
		return "https://" + request.Host
	default:
		return "http://" + request.Host
	}
}

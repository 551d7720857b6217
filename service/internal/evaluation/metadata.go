package evaluation

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/postern-authz/postern/service/internal/api"
)

type metadata struct {
	DecisionPoint  string `json:"policy_decision_point"`
	Evaluation     string `json:"access_evaluation_endpoint"`
	Evaluations    string `json:"access_evaluations_endpoint"`
	SearchSubject  string `json:"search_subject_endpoint,omitempty"`
	SearchResource string `json:"search_resource_endpoint,omitempty"`
	SearchAction   string `json:"search_action_endpoint,omitempty"`
}

// decisionPoint is a base under one public URL.
type decisionPoint struct {
	// publicURL has no final slash. It and its host are empty if none is configured.
	publicURL, host string
	mount           mount
}

// metadataRoutes serves each document where AuthZEN looks for it: with metadataPath between
// the host and the whole path of the decision point, which includes that of its public URL.
func metadataRoutes(publicURLs []string, mounts []mount) []api.Route {
	points := map[string][]decisionPoint{}
	add := func(publicURL, host, prefix string) {
		for _, mount := range mounts {
			pattern := "GET " + metadataPath + prefix + mount.pattern()
			points[pattern] = append(points[pattern], decisionPoint{strings.TrimSuffix(publicURL, "/"), host, mount})
		}
	}
	for _, public := range publicURLs {
		host, prefix := splitURL(public)
		add(public, host, prefix)
	}
	// A client that appends metadataPath to the public URL arrives without the path, which the proxy strips.
	for _, public := range publicURLs {
		host, _ := splitURL(public)
		add(public, host, "")
	}
	if len(publicURLs) == 0 {
		add("", "", "")
	}
	routes := make([]api.Route, 0, len(points))
	for _, pattern := range slices.Sorted(maps.Keys(points)) {
		routes = append(routes, api.Route{Pattern: pattern, Public: true, Handler: serveMetadata(points[pattern])})
	}
	return routes
}

// splitURL returns the host of a URL, and its path as a part of a route pattern.
func splitURL(address string) (host, prefix string) {
	parsed, err := url.Parse(address)
	if err != nil {
		return "", ""
	}
	clean := url.URL{Path: path.Clean("/" + parsed.Path)}
	return parsed.Host, strings.TrimSuffix(clean.EscapedPath(), "/")
}

// serveMetadata is public, so it reads no policy: it does not tell which tenants exist.
func serveMetadata(points []decisionPoint) http.HandlerFunc {
	return func(writer http.ResponseWriter, request *http.Request) {
		// If no host matches, the proxy has replaced it, and the first serves.
		matching := slices.IndexFunc(points, func(point decisionPoint) bool { return strings.EqualFold(point.host, request.Host) })
		point := points[max(matching, 0)]
		base, err := point.mount.baseOf(request)
		if err != nil {
			authzenHandler{}.WriteRefusal(writer, request, err)
			return
		}
		root := point.identifier(request)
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

// identifier returns the URL at which the client reaches the decision point, with the base spelled as in its request.
func (p decisionPoint) identifier(request *http.Request) string {
	origin := p.publicURL
	switch {
	case origin != "":
	case request.TLS != nil:
		origin = "https://" + request.Host
	default:
		origin = "http://" + request.Host
	}
	segments := strings.Split(request.URL.EscapedPath(), "/")
	base := segments[len(segments)-strings.Count(p.mount.pattern(), "/"):]
	return strings.Join(append([]string{origin}, base...), "/")
}

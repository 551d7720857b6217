package service

import (
	"io"
	"net/http"

	"github.com/postern-authz/postern/schemas"
)

// serveOpenAPI needs no token: the document is the same for every server of a release.
func serveOpenAPI(writer http.ResponseWriter, _ *http.Request) {
	writer.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(writer, schemas.OpenAPI) // It fails only if the client has gone.
}

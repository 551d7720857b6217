// Package console serves the pages at /console. They are public and hold no
// policy: all that they show comes from the guarded API, with the visitor's token.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"sync"
	"time"
)

// Path is the console's URL path.
const Path = "/console"

//go:embed static
var static embed.FS

// contentTypes replaces the system's MIME table, since with nosniff a wrong type there would break the page.
var contentTypes = map[string]string{
	".css":  "text/css; charset=utf-8",
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".json": "application/json",
	".svg":  "image/svg+xml",
}

// securityPolicy ends in the directive that the issuer's origin is added to.
const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'; connect-src 'self'"

type file struct {
	content           []byte
	contentType, etag string
}

func newFile(name string, content []byte) file {
	digest := sha256.Sum256(content)
	return file{content, contentTypes[path.Ext(name)], fmt.Sprintf(`"%x"`, digest[:16])}
}

// staticFiles returns the embedded files by their path below [Path].
var staticFiles = sync.OnceValues(func() (map[string]file, error) {
	files := map[string]file{}
	return files, fs.WalkDir(static, "static", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := static.ReadFile(name)
		files[strings.TrimSuffix(strings.TrimPrefix(name, "static"), "index.html")] = newFile(name, content)
		return err
	})
})

type handler struct {
	signIn SignIn
	files  map[string]file
}

// New returns the handler of [Path] and all below it.
func New(signIn SignIn) (http.Handler, error) {
	if err := signIn.check(); err != nil {
		return nil, err
	}
	files, err := staticFiles()
	if err != nil {
		return nil, err
	}
	return &handler{signIn, files}, nil
}

func (h *handler) ServeHTTP(writer http.ResponseWriter, request *http.Request) {
	settings := h.signIn.settings()
	header := writer.Header()
	header.Set("Content-Security-Policy", strings.TrimSpace(securityPolicy+" "+settings.tokenOrigin))
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cache-Control", "no-cache")

	name := strings.TrimPrefix(request.URL.Path, Path)
	found, ok := h.files[name]
	switch {
	case name == "":
		// http.Redirect would make the address absolute, and so lose a proxy's prefix.
		header.Set("Location", path.Base(Path)+"/")
		writer.WriteHeader(http.StatusFound)
		return
	case name == "/config.json":
		found = newFile(name, settings.encode())
	case !ok:
		http.NotFound(writer, request)
		return
	}
	header.Set("Content-Type", found.contentType)
	header.Set("ETag", found.etag)
	http.ServeContent(writer, request, "", time.Time{}, bytes.NewReader(found.content))
}

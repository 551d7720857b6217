package cli

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/gen/postern/v1/posternv1connect"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/bundle"
)

// serverFlags are embedded by every command that calls a server.
type serverFlags struct {
	Server string `help:"Address of a Postern server."                                        placeholder:"URL"`
	Token  string `help:"Access token for the server. Prefer the variable: flags show in ps." placeholder:"JWT"`
}

// client returns an HTTP client that presents the token.
func (f *serverFlags) client() (*http.Client, error) {
	if f.Server == "" {
		return nil, errors.New("name the server with --server or POSTERN_SERVER, such as http://" + defaultDevAddress)
	}
	if parsed, err := url.Parse(f.Server); err != nil || parsed.Host == "" || (parsed.Scheme != "http" && parsed.Scheme != "https") {
		return nil, fmt.Errorf("--server %q is not a URL such as http://%s", f.Server, defaultDevAddress)
	}
	token := strings.TrimSpace(f.Token)
	if token == "" {
		return nil, errors.New("--server needs --token or POSTERN_TOKEN; under `serve --dev`, `postern token mint --role admin` prints one")
	}
	return clientWith(oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})), nil
}

// clientWith follows no redirect, since its transport would hand the token to any host.
func clientWith(tokens oauth2.TokenSource) *http.Client {
	return &http.Client{
		Transport:     &oauth2.Transport{Source: tokens},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// bulkTimeout equals the time that a server allows for a stream and the write that follows it.
const bulkTimeout = 15 * time.Minute

func (f *serverFlags) policyClient() (posternv1connect.PolicyServiceClient, error) {
	httpClient, err := f.client()
	if err != nil {
		return nil, err
	}
	return posternv1connect.NewPolicyServiceClient(httpClient, f.Server), nil
}

// failure reports a failed call line by line, so that the server's text is escaped.
func (f *serverFlags) failure(err error) error {
	var problems source.Problems
	for line := range strings.SplitSeq(fmt.Sprintf("postern: %s: %v", f.Server, err), "\n") {
		problems = append(problems, source.Problem{Message: line})
	}
	return &source.Error{Problems: problems}
}

// checkReply refuses objects with unknown fields, which would be lost when they are written out.
func checkReply(objects proto.Message) error {
	if err := bundle.CheckKnown(objects); err != nil {
		return fmt.Errorf("%w; use a postern as new as the server", err)
	}
	return nil
}

// kindsHelp lists the kinds, for the end of a command's help.
func kindsHelp() string {
	names := make([]string, len(models.Kinds))
	for i, kind := range models.Kinds {
		names[i] = kind.Name
	}
	return "\n\nThe kinds are " + strings.Join(names, ", ") + "."
}

package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const tokenRequestTimeout = 5 * time.Second

// resolverFlags point at a remote entity resolver, and say how to log in to it.
type resolverFlags struct {
	EntityResolver             string   `group:"Entity resolution" help:"An entityresolution.v2 server to ask in place of the bundle's entities." placeholder:"URL"`
	EntityResolverTokenFile    string   `group:"Entity resolution" help:"File with a bearer token for it, read for each call." placeholder:"FILE"`
	EntityResolverTokenURL     string   `group:"Entity resolution" help:"Or a token endpoint, for the client-credentials grant." placeholder:"URL"`
	EntityResolverClientID     string   `group:"Entity resolution" help:"Client id for that grant." placeholder:"ID"`
	EntityResolverClientSecret string   `group:"Entity resolution" help:"Client secret for that grant." placeholder:"SECRET"`
	EntityResolverScope        []string `group:"Entity resolution" help:"A scope to ask for in that grant. Repeatable." placeholder:"SCOPE"`
	EntityResolverAudience     string   `group:"Entity resolution" help:"The audience to ask for in that grant." placeholder:"AUD"`
}

func (f *resolverFlags) useResolver(ctx context.Context, setup *serverSetup) error {
	setup.config.EntityResolverURL = f.EntityResolver
	grant := f.EntityResolverTokenURL+f.EntityResolverClientID+f.EntityResolverClientSecret+f.EntityResolverAudience != "" || len(f.EntityResolverScope) > 0
	switch {
	case !grant && f.EntityResolverTokenFile == "":
		return nil
	case f.EntityResolver == "":
		return errors.New("credentials for an entity resolver are given, but --entity-resolver is not")
	case !grant:
		tokens := tokenFile(f.EntityResolverTokenFile)
		setup.config.EntityResolverClient = clientWith(tokens)
		_, err := tokens.Token()
		return err
	case f.EntityResolverTokenFile != "" || f.EntityResolverTokenURL == "" || f.EntityResolverClientID == "":
		return errors.New("give the entity resolver either a token file, or a token URL with a client id and secret")
	}
	credentials := clientcredentials.Config{
		TokenURL: f.EntityResolverTokenURL, ClientID: f.EntityResolverClientID, ClientSecret: f.EntityResolverClientSecret,
		Scopes: f.EntityResolverScope,
	}
	if f.EntityResolverAudience != "" {
		credentials.EndpointParams = url.Values{"audience": {f.EntityResolverAudience}}
	}
	// Calls that are draining after a signal still need tokens.
	ctx = context.WithValue(context.WithoutCancel(ctx), oauth2.HTTPClient, &http.Client{Timeout: tokenRequestTimeout})
	setup.config.EntityResolverClient = clientWith(credentials.TokenSource(ctx))
	return nil
}

// tokenFile is the path of a token that another process renews.
type tokenFile string

func (path tokenFile) Token() (*oauth2.Token, error) {
	content, err := os.ReadFile(string(path))
	if err != nil {
		return nil, fmt.Errorf("cannot read the entity resolver's token: %w", err)
	}
	return &oauth2.Token{AccessToken: strings.TrimSpace(string(content))}, nil
}

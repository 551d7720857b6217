package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/postern-authz/postern/gen/authorization/v2/authorizationv2connect"
	"github.com/postern-authz/postern/internal/lib/devissuer"
	"github.com/postern-authz/postern/internal/operator/starter"
	"github.com/postern-authz/postern/service"
)

const (
	defaultDevAddress = "127.0.0.1:8080"
	devStore          = "sqlite:postern-dev.db"
	devIssuerPath     = "/dev"
	devConsoleClient  = "console"
	// exampleTokenLifetime keeps the printed command working through a day's session.
	exampleTokenLifetime = 24 * time.Hour
)

// devServer is what --dev adds to a server.
type devServer struct {
	url    string
	issuer *devissuer.Issuer
	// note says where the policy comes from.
	note       string
	hasConsole bool
}

func (c *serveCommand) newDevServer(ctx context.Context, config *service.Config, listener net.Listener) (*devServer, error) {
	otherAudience := slices.ContainsFunc(c.audiences(), func(audience string) bool { return audience != devissuer.Audience })
	if c.Issuer != "" || otherAudience {
		return nil, errors.New("--dev brings its own issuer and audience; leave out either --dev, or --issuer and --audience")
	}
	dev := &devServer{url: "http://" + listener.Addr().String(), note: "The token has role:admin, and the question is one for the policy that `postern init` writes."}
	if config.TLS != nil {
		dev.url = "https://" + listener.Addr().String()
		if len(c.Issuers) > 0 {
			return nil, errors.New("--dev with TLS cannot be combined with further issuers")
		}
		// The only issuer is this listener, so the name in its certificate does not matter.
		config.IssuerClient = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}} //nolint:gosec // see above
	}
	if config.Policy == nil {
		config.Policy = starter.Rules()
		// A store that the user names is not seeded with the example.
		if config.Store == "" {
			config.Store = devStore
			dev.note = "Objects are kept in " + devStore + ". To work on files instead: postern init policy, then postern serve --dev --policy policy"
			if err := starter.Seed(ctx, devStore); err != nil {
				return nil, err
			}
		}
	}
	issuer, err := devissuer.New(dev.url + devIssuerPath)
	if err != nil {
		return nil, err
	}
	dev.issuer, dev.hasConsole = issuer, !config.Console.Disabled
	config.Console.ClientID, config.Console.Development = cmp.Or(config.Console.ClientID, devConsoleClient), true
	c.Issuer, c.Audience = dev.issuer.URL(), []string{devissuer.Audience}
	config.Issuers, err = c.issuers()
	return dev, err
}

// mountAndPrintUsage mounts the issuer, and prints a request to paste and where the console is.
func (d *devServer) mountAndPrintUsage(server *service.Server, terminal *Terminal) error {
	server.Handle(devIssuerPath+"/", d.issuer)
	token, err := d.issuer.Mint(devissuer.Token{Subject: "dev", Roles: []string{"admin"}, Lifetime: exampleTokenLifetime})
	if err != nil {
		return err
	}
	note := d.note
	if d.hasConsole {
		note += "\n\nOr ask in the console: " + d.url + "/console/"
	}
	_, err = fmt.Fprintf(terminal.Out, `
Postern is serving at %[1]s in development mode. May alice read her team's data?

  curl -sS %[1]s%[2]s \
  -H 'Authorization: Bearer %[3]s' \
  -H 'Content-Type: application/json' \
  -d '%[4]s'

%[5]s

`, d.url, authorizationv2connect.AuthorizationServiceGetDecisionProcedure, token, starter.Question, note)
	return err
}

package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/lib/devissuer"
)

type tokenCommand struct {
	Mint    mintCommand    `cmd:"" help:"Get a token from a running 'serve --dev'."`
	Inspect inspectCommand `cmd:"" help:"Show the subjects that a token yields, or why it is refused."`
}

type mintCommand struct {
	Subject  string        `default:"user:dev"      env:"-" help:"Whom the token is for: a user's id, user:ID or client:ID."`
	Role     []string      `env:"-"                 help:"A role. Repeatable." placeholder:"ROLE" sep:"none"`
	Client   string        `env:"-"                 help:"The client through which a user acts." placeholder:"ID"`
	Claims   string        `env:"-"                 help:"Further claims, as a JSON object." placeholder:"JSON"`
	Lifetime time.Duration `default:"1h"            env:"-" help:"How long the token is valid."`
	Server   string        `default:"${dev_server}" help:"Address of the development server." placeholder:"URL"`
}

func (*mintCommand) Help() string {
	return "Example:\n\n  export POSTERN_TOKEN=$(postern token mint --subject alice --role admin)"
}

func (c *mintCommand) Run(ctx context.Context, terminal *Terminal) error {
	claims, err := parseObject("--claims", c.Claims)
	if err != nil {
		return err
	}
	wanted := devissuer.Token{Subject: strings.TrimPrefix(c.Subject, "user:"), ClientID: c.Client, Roles: c.Role, Claims: claims, Lifetime: c.Lifetime}
	if client, ok := strings.CutPrefix(c.Subject, "client:"); ok {
		wanted.Subject, wanted.ClientID = "", client
	}
	token, err := devissuer.Fetch(ctx, &http.Client{Timeout: callTimeout}, strings.TrimSuffix(c.Server, "/")+devIssuerPath, wanted)
	if err != nil {
		return fmt.Errorf("is `postern serve --dev` running at %s? %w", c.Server, err)
	}
	terminal.linef("%s", token)
	return nil
}

type inspectCommand struct {
	Token string `arg:"" env:"POSTERN_TOKEN" help:"The token. Default: standard input." optional:""`

	configFlag
	identityFlags
	jsonFlag
}

type inspection struct {
	Accepted  bool      `json:"accepted"`
	Refusal   string    `json:"refusal,omitempty"`
	Principal string    `json:"principal,omitempty"`
	Subjects  []string  `json:"subjects,omitempty"`
	Issuer    string    `json:"issuer,omitempty"`
	Until     time.Time `json:"accepted_until,omitzero"`
	// NeedsProof is whether calls must carry a DPoP proof as well.
	NeedsProof bool `json:"needs_dpop_proof,omitempty"`
}

func (*inspectCommand) Help() string {
	return "The token is verified as a server with the same settings would. With no issuer, that of a local 'serve --dev' is used."
}

func (c *inspectCommand) Run(ctx context.Context, terminal *Terminal) error {
	token, err := c.read(terminal)
	if err != nil {
		return err
	}
	if c.Issuer == "" && len(c.Issuers) == 0 {
		c.Issuer = "http://" + defaultDevAddress + devIssuerPath
		if len(c.audiences()) == 0 {
			c.Audience = []string{devissuer.Audience}
		}
	}
	issuers, err := c.issuers()
	if err != nil {
		return err
	}
	options := []identity.Option{identity.WithLogger(slog.New(slog.DiscardHandler))}
	for _, issuer := range issuers[1:] {
		options = append(options, identity.WithIssuer(issuer))
	}
	verifier, err := identity.NewVerifier(issuers[0], options...) //nolint:contextcheck // Close ends its work
	if err != nil {
		return err
	}
	defer verifier.Close()

	principal, err := verifier.Verify(ctx, token)
	switch {
	case errors.Is(err, identity.ErrUnavailable):
		return err
	case err != nil:
		printErr := c.print(terminal, inspection{Refusal: err.Error()})
		return cmp.Or(printErr, errNegativeResult)
	default:
		return c.print(terminal, inspection{
			Accepted: true, Principal: principal.Name(), Subjects: principal.Subjects(), Issuer: principal.Issuer,
			Until: principal.Expires.UTC(), NeedsProof: principal.Claims.GetFields()["cnf"].GetStructValue().GetFields()["jkt"] != nil,
		})
	}
}

// read returns the token. It also accepts a header value, such as "Bearer TOKEN".
func (c *inspectCommand) read(terminal *Terminal) (string, error) {
	text := c.Token
	if text == "" || text == "-" {
		piped, err := io.ReadAll(io.LimitReader(terminal.In, 1<<20))
		if err != nil {
			return "", err
		}
		text = string(piped)
	}
	words := strings.Fields(text)
	if len(words) == 0 {
		return "", errors.New("no token was given")
	}
	return words[len(words)-1], nil
}

func (c *inspectCommand) print(terminal *Terminal, result inspection) error {
	switch {
	case c.JSON:
		return printJSON(terminal, result)
	case !result.Accepted:
		terminal.linef("refused: %s", result.Refusal)
		return nil
	}
	terminal.linef("accepted: %s, from %s, until %s", result.Principal, result.Issuer, result.Until.Format(time.RFC3339))
	if result.NeedsProof {
		terminal.linef("It is bound to a key, so each call also needs a DPoP proof.")
	}
	terminal.linef("subjects:")
	for _, subject := range result.Subjects {
		terminal.linef("  %s", subject)
	}
	return nil
}

package cli

import (
	"fmt"
	"strings"

	"github.com/postern-authz/postern/service"
)

// consoleFlags say how visitors of the console sign in.
type consoleFlags struct {
	NoConsole        bool     `group:"Console" help:"Do not serve the pages at /console."`
	ConsoleClientID  string   `group:"Console" help:"A public client of the first issuer, for signing in. Without it, visitors paste a token." placeholder:"ID"`
	ConsoleScopes    []string `group:"Console" help:"Scopes to ask for (openid)." placeholder:"SCOPE"`
	ConsoleParameter []string `group:"Console" help:"A further parameter of the authorization request, such as audience=postern. Repeatable." placeholder:"NAME=VALUE"`
}

func (f *consoleFlags) useConsole(setup *serverSetup) error {
	parameters := map[string]string{}
	for _, pair := range f.ConsoleParameter {
		name, value, ok := strings.Cut(pair, "=")
		if !ok || name == "" {
			return fmt.Errorf("--console-parameter takes NAME=VALUE, such as audience=postern, not %q", pair)
		}
		if _, repeated := parameters[name]; repeated {
			return fmt.Errorf("--console-parameter sets %q twice", name)
		}
		parameters[name] = value
	}
	setup.config.Console = service.ConsoleConfig{Disabled: f.NoConsole, ClientID: f.ConsoleClientID, Scopes: f.ConsoleScopes, Parameters: parameters}
	return nil
}

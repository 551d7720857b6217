package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/service"
)

const defaultStore = "sqlite:postern.db"

type serveCommand struct {
	Dev bool `help:"Try Postern out: on loopback, with a built-in token issuer, and an example policy unless --policy is given."`
	configFlag
	Listen string `help:"Address to listen on (:8080, or 127.0.0.1:8080 with --dev)." placeholder:"ADDR"`
	Policy string `help:"Policy folder. It is reloaded when it changes."              placeholder:"DIR"`
	modelFlags
	Rules           []string      `help:"A rule set to read from a folder or a CSV file, which is reloaded when it changes. Repeatable." placeholder:"NAME=PATH"`
	Shadow          string        `help:"A candidate policy folder, to decide beside the live one. Disagreements are audited." placeholder:"DIR"`
	ShadowMode      casbin.Mode   `help:"Its kind of guard rules. Default: mixed if --mode is, and otherwise what its rules are." placeholder:"v1|v2|mixed"`
	ShadowModel     string        `help:"Its Casbin model, if it is not that of --model." placeholder:"FILE"`
	Store           string        `help:"Keep objects in sqlite:PATH or postgres://..., to be changed through the API. Without --policy, the default is sqlite:postern.db." placeholder:"URL"`
	DefaultTenant   string        `help:"The apps tenant of an HTTP question that names none." placeholder:"NAME"`
	AuthZENDefault  string        `help:"Where the bare AuthZEN routes go: guard, abac, iam, relations, apps/TENANT, apps/TENANT/APPLICATION or rules/SET. Default: the default tenant." name:"authzen-default" placeholder:"BASE"`
	CORSOrigin      []string      `help:"An origin whose pages may call the APIs from a browser, such as https://app.example.com. Repeatable." name:"cors-origin" placeholder:"ORIGIN"`
	KeyAccessServer []string      `help:"A key access server that OpenTDF's clients are to trust when they decrypt. Repeatable." placeholder:"URL"`
	MaxStaleness    time.Duration `default:"30s" help:"How long the server stays ready without reaching its store."`
	ShutdownDelay   time.Duration `default:"0s" help:"How long to go on serving, unready, after SIGTERM, so that load balancers can stop sending calls."`
	ShutdownTimeout time.Duration `default:"20s" help:"How long calls in flight get to finish."`

	SetIAMPolicyGrants      *bool `help:"In GrantService, let set_iam_policy alone grant and revoke reader, writer and a role's assignees, never to its own gain. Default: on with --dev." name:"set-iam-policy-grants"`
	RefuseCrossTenantGrants bool  `help:"Refuse to store a relations tuple that grants to the group or role of another tenant. Default: warn."`

	identityFlags
	GatewayAudience []string `group:"Tokens" help:"Answer nginx, Traefik, Caddy and Envoy about requests whose tokens have this audience. It opens no other route. Repeatable." placeholder:"AUD"`
	PublicURL       []string `group:"Tokens" help:"Where clients reach this server through a proxy, for DPoP and AuthZEN's metadata. Repeatable." placeholder:"URL"`

	tlsFlags
	resolverFlags
	consoleFlags

	Audit           string `default:"-" group:"Audit and telemetry" help:"File for decision records, reopened on SIGHUP; - is standard output." placeholder:"FILE"`
	AuditInputs     bool   `group:"Audit and telemetry" help:"Record claims, context and attributes too, for replay. They may be personal data."`
	AuditBestEffort bool   `group:"Audit and telemetry" help:"Keep answering while records cannot be written."`
	telemetryFlags

	Limits service.Limits `embed:"" group:"Limits" prefix:"max-"`
}

func (*serveCommand) Help() string {
	return `Examples:

  postern serve --dev
  postern serve --policy /etc/postern/policy --issuer https://login.example.com --audience postern`
}

// serverSetup is the configuration of a server, and the hooks that the flags add to it.
type serverSetup struct {
	config service.Config
	// onHangUp runs on SIGHUP. onStop runs in reverse order once the server has stopped.
	onHangUp, onStop []func() error
}

func (c *serveCommand) Run(ctx context.Context, terminal *Terminal) (err error) {
	setup := &serverSetup{config: service.Config{
		Mode: c.Mode, PublicURLs: c.PublicURL, GatewayAudiences: c.GatewayAudience, BestEffortAudit: c.AuditBestEffort, AuditInputs: c.AuditInputs,
		Delegable: c.Delegable, DefaultTenant: c.DefaultTenant, AuthZENDefault: c.AuthZENDefault, CORSOrigins: c.CORSOrigin,
		ModelFile: absolute(c.Model), ShadowModelFile: absolute(c.ShadowModel), Store: c.Store, MaxStaleness: c.MaxStaleness,
		ShutdownDelay: c.ShutdownDelay, ShutdownTimeout: c.ShutdownTimeout, Limits: c.Limits, Logger: c.logger(terminal),
		SetIAMPolicyGrants: *cmp.Or(c.SetIAMPolicyGrants, &c.Dev),
		KeyAccessServers:   c.KeyAccessServer, RefuseCrossTenantGrants: c.RefuseCrossTenantGrants,
	}}
	defer func() {
		for _, stop := range slices.Backward(setup.onStop) {
			err = errors.Join(err, stop())
		}
	}()
	// Registered first, because by default a SIGHUP during start-up would end the process.
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)

	if err := c.configure(ctx, setup, terminal); err != nil {
		return err
	}
	listener, err := c.listen(ctx)
	if err != nil {
		return err
	}
	defer listener.Close()
	var dev *devServer
	if c.Dev {
		dev, err = c.newDevServer(ctx, &setup.config, listener)
		if err != nil {
			return err
		}
	}
	server, err := service.New(ctx, setup.config)
	if err != nil {
		return errorWithin(c.Policy, err)
	}
	defer server.Close()
	setup.config.Logger.InfoContext(ctx, "listening", "address", listener.Addr().String(), "tls", setup.config.TLS != nil)
	if dev != nil {
		if err := dev.mountAndPrintUsage(server, terminal); err != nil {
			return err
		}
	}

	served := make(chan error, 1)
	go func() { served <- server.Serve(ctx, listener) }()
	for {
		select {
		case err := <-served:
			return err
		case <-hangUps:
			setup.hangUp(ctx)
		}
	}
}

func (c *serveCommand) configure(ctx context.Context, setup *serverSetup, terminal *Terminal) (err error) {
	if c.Model != "" && c.Policy == "" {
		return errors.New("--model needs the folder of its rules, in --policy")
	}
	if !c.Dev {
		setup.config.Issuers, err = c.issuers()
		if err != nil {
			return err
		}
		if c.Policy == "" {
			setup.config.Store = cmp.Or(c.Store, defaultStore)
		}
	}
	if c.Policy != "" {
		if err := checkFolder(c.Policy); err != nil {
			return err
		}
		setup.config.Policy = os.DirFS(c.Policy)
	}
	if c.Shadow != "" {
		if err := checkFolder(c.Shadow); err != nil {
			return err
		}
		setup.config.Shadow, setup.config.ShadowMode = os.DirFS(c.Shadow), c.ShadowMode
		if c.ShadowMode == "" && c.Mode == casbin.ModeMixed {
			setup.config.ShadowMode = c.Mode
		}
	}
	for _, step := range []func() error{
		func() error { return c.useRuleSets(setup) },
		func() error { return c.useTLS(ctx, setup) },
		func() error { return c.useResolver(ctx, setup) },
		func() error { return c.useConsole(setup) },
		func() error { return c.useAudit(setup, terminal) },
		func() error { return c.useTelemetry(ctx, setup) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (c *serveCommand) useRuleSets(setup *serverSetup) error {
	paths, err := ruleSetPaths(c.Rules)
	if err != nil {
		return err
	}
	setup.config.RuleSets = map[string]fs.FS{}
	for name, path := range paths {
		folder := os.DirFS(folderOf(path))
		if isRuleFile(path) {
			folder = flatFolder{folder, func(name string) bool { return name == filepath.Base(path) || source.HasExtension(name, ".conf") }}
		}
		setup.config.RuleSets[name] = folder
	}
	return nil
}

func (c *serveCommand) listen(ctx context.Context) (net.Listener, error) {
	address := cmp.Or(c.Listen, ":8080")
	if c.Dev {
		address = cmp.Or(c.Listen, defaultDevAddress)
		if resolved, err := net.ResolveTCPAddr("tcp", address); err == nil && !resolved.IP.IsLoopback() {
			return nil, fmt.Errorf("--dev hands out tokens to anyone, so it listens on loopback only; use --listen 127.0.0.1:%d", resolved.Port)
		}
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with --listen or POSTERN_LISTEN", err)
	}
	return listener, nil
}

func (c *serveCommand) useAudit(setup *serverSetup, terminal *Terminal) error {
	if c.Audit == "-" {
		// A closed pipe then fails the write instead of ending the process.
		signal.Ignore(syscall.SIGPIPE)
		writer := audit.NewWriter(terminal.Out)
		setup.config.Audit = writer
		setup.onStop = append(setup.onStop, writer.Close)
		return nil
	}
	file, err := audit.OpenFile(c.Audit)
	if err != nil {
		return err
	}
	setup.config.Audit = file
	setup.onStop = append(setup.onStop, file.Close)
	setup.onHangUp = append(setup.onHangUp, file.Reopen)
	return nil
}

func (s *serverSetup) hangUp(ctx context.Context) {
	for _, reopen := range s.onHangUp {
		if err := reopen(); err != nil {
			s.config.Logger.ErrorContext(ctx, "a file could not be reopened; the old one stays in use", "error", err)
		}
	}
}

package service

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io/fs"
	"log/slog"
	"net/http"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/limits"
)

// Limits bound requests and policy files. A zero field means its default.
type Limits = limits.Limits

// Config configures a [Server]. Only Issuers is required.
type Config struct {
	// Issuers are those whose tokens are accepted. Each after the first needs a prefix.
	Issuers []identity.Issuer
	// PublicURLs are where clients reach the server, if that is through a proxy.
	PublicURLs []string
	// GatewayAudiences turn on the routes at which proxies ask about their clients' requests. Those take
	// the tokens of the same issuers with one of these audiences, which no other route accepts.
	GatewayAudiences []string
	// IssuerClient fetches the issuers' keys. Set it to trust a private CA.
	IssuerClient *http.Client

	// Policy is the policy folder, which is reloaded when it changes. Without
	// guard rules in it, the built-in ones apply.
	Policy fs.FS
	// Mode insists on a kind of guard rule. By default it follows from the rules.
	Mode casbin.Mode
	// ModelFile is the path of the guard rules' Casbin model, in place of
	// a model.conf in the folder. It is reloaded with the folder.
	ModelFile string
	// RuleSets are read from folders, by name, and reloaded when those change. Such a set
	// refuses writes, and takes the place of any object with its name.
	RuleSets map[string]fs.FS

	// Shadow is a candidate policy folder. It decides everything too, and where it
	// disagrees the audit record says so. With a store, what it lacks, be that
	// rules or objects, is taken from the live policy.
	Shadow fs.FS
	// ShadowMode is its Mode. The two differ while moving to another kind of rule.
	ShadowMode casbin.Mode
	// ShadowModelFile is its ModelFile. The default is that of the live policy.
	ShadowModelFile string
	// Delegable lists the iam namespaces that may be delegated besides audit and quota.
	Delegable []string
	// RefuseCrossTenantGrants refuses a write of a relations tuple that grants to the group or role of another tenant.
	// By default the write gets a warning.
	RefuseCrossTenantGrants bool
	// DefaultTenant is the apps tenant of an HTTP question that names none.
	DefaultTenant string
	// AuthZENDefault is the base path, such as "relations" or "apps/acme", that the
	// bare AuthZEN routes go to. The default is that of DefaultTenant, if there is one.
	AuthZENDefault string
	// SetIAMPolicyGrants lets a caller of GrantService that has only set_iam_policy grant and revoke reader
	// and writer, and change a role's assignees, unless it could gain by that. By default it must hold what it grants.
	SetIAMPolicyGrants bool

	// Store is "sqlite:PATH" or a PostgreSQL URL. With it, objects are changed
	// through the API, and the policy folder may hold guard rules only.
	Store string
	// MaxStaleness is how long the server stays ready without reaching its store.
	// The default is 30 seconds.
	MaxStaleness time.Duration

	// EntityResolverURL is a remote entityresolution.v2 server, to be asked in
	// place of the bundle's entities.
	EntityResolverURL string
	// EntityResolverClient makes those calls, and so supplies their credentials.
	EntityResolverClient *http.Client

	// KeyAccessServers are the URLs of those that OpenTDF's clients are to trust when they decrypt.
	KeyAccessServers []string

	// Audit receives every decision. The default is the logger. If it has a
	// method Err() error, the server is not ready while that fails.
	Audit audit.Sink
	// AuditInputs adds claims, context and attributes to the records, so that more
	// of them can be replayed. They may be personal data.
	AuditInputs bool
	// BestEffortAudit lets calls go on while their records cannot be written.
	BestEffortAudit bool

	// Console configures the pages at /console.
	Console ConsoleConfig

	// CORSOrigins, such as "https://app.example.com", are those whose pages may call the APIs.
	// The default is none. They get nothing from the console, or from routes added with [Server.Handle].
	CORSOrigins []string

	// TLS, if set, is used by [Server.Serve]. Without it, HTTP/2 is spoken in clear text.
	TLS *tls.Config
	// ShutdownDelay is how long [Server.Serve] goes on serving, unready, before it shuts down,
	// so that load balancers can stop sending calls first. The default is none.
	ShutdownDelay time.Duration
	// ShutdownTimeout is how long calls in flight get to finish. The default is 20 seconds.
	ShutdownTimeout time.Duration
	Limits          Limits

	// Logger defaults to [slog.Default].
	Logger *slog.Logger
	// TracerProvider, if set, gets a span for each RPC and for its authorization.
	TracerProvider trace.TracerProvider
	// MeterProvider defaults to OpenTelemetry's global one.
	MeterProvider metric.MeterProvider
}

func (c Config) withDefaults() (Config, error) {
	if len(c.Issuers) == 0 {
		return c, errors.New("no token issuer is configured, so no caller could be verified")
	}
	if c.ModelFile != "" && c.Policy == nil {
		return c, errors.New("a model is given, but no policy folder with its rules")
	}
	if c.ShadowModelFile != "" && c.Shadow == nil {
		return c, errors.New("a shadow model is given, but no shadow folder with its rules")
	}
	c.ShutdownTimeout = cmp.Or(c.ShutdownTimeout, 20*time.Second)
	c.MaxStaleness = cmp.Or(c.MaxStaleness, 30*time.Second)
	if c.MaxStaleness < 0 {
		return c, errors.New("the greatest staleness must be positive")
	}
	if c.ShutdownDelay < 0 {
		return c, errors.New("the shutdown delay must not be negative")
	}
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.EntityResolverClient = cmp.Or(c.EntityResolverClient, http.DefaultClient)
	if c.Audit == nil {
		c.Audit = audit.NewLogger(c.Logger)
	}
	if c.MeterProvider == nil {
		c.MeterProvider = otel.GetMeterProvider()
	}
	var err error
	c.Limits, err = c.Limits.WithDefaults()
	return c, err
}

func (c Config) newVerifier() (*identity.Verifier, error) {
	options := []identity.Option{
		identity.WithLogger(c.Logger),
		identity.WithMeterProvider(c.MeterProvider),
		identity.WithMaxTokenBytes(c.Limits.TokenBytes),
		identity.WithMaxRoles(c.Limits.RolesPerToken),
		identity.WithMaxClaimDepth(c.Limits.Nesting),
		identity.WithPublicURL(c.PublicURLs...),
	}
	if c.IssuerClient != nil {
		options = append(options, identity.WithHTTPClient(c.IssuerClient))
	}
	for _, issuer := range c.Issuers[1:] {
		options = append(options, identity.WithIssuer(issuer))
	}
	return identity.NewVerifier(c.Issuers[0], options...)
}

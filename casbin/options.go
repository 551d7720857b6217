package casbin

import (
	"cmp"
	"log/slog"

	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

const (
	defaultMaxLineBytes = 1 << 20
	subjectClaim        = "sub"
)

// Option configures how a policy is read. Given a zero value, each but
// those about a model keeps its default.
type Option interface {
	apply(c *config)
}

// WithMode requires a mode: rules that contradict it are an error. By default
// the mode follows from the rules, and is never [ModeMixed].
func WithMode(mode Mode) Option {
	return option(func(c *config) { c.mode = mode })
}

// WithMaxLineBytes limits the length of a line. The default is 1 MiB.
func WithMaxLineBytes(limit int) Option {
	return option(func(c *config) { c.maxLineBytes = limit })
}

// WithMaxFileBytes limits the size of each file. The default is 256 MiB.
func WithMaxFileBytes(limit int64) Option {
	return option(func(c *config) { c.maxFileBytes = limit })
}

// WithUserClaim names the token claim that user ids come from. While it is
// "sub", the default, naming a user by e-mail address causes a warning.
func WithUserClaim(name string) Option {
	return option(func(c *config) { c.userClaim = name })
}

// WithModelFile sets the Casbin model of the rules, in place of a model.conf among them.
// One that is equivalent to a built-in model changes nothing. Under any other, names,
// paths and patterns mean what they mean to stock Casbin.
//
// The request's fields go by their names. "sub" is the caller, who has each of its
// subjects both with and without the prefix, and r.sub.NAME is a claim: see
// [Policy.WithClaims]. "act" is the action, "obj" or "res" the resource type, and
// any other field, or r.obj.NAME, the dimension of that name.
func WithModelFile(file File) Option {
	return option(func(c *config) { c.model, c.modelOptions.Prefixed = &file, false })
}

// WithModel is [WithModelFile] for rules that are written as Postern's own are. If the
// request is "sub, resource_type, action, dimensions", or "sub, path, action" for
// [Policy.EnforcePath], a bare subject is read as in [Rule.Subject], and a path
// starts with a slash whether or not the rule has one. With any other request the two are the same.
func WithModel(text string) Option {
	return option(func(c *config) { c.model, c.modelOptions.Prefixed = &File{Name: "model", Data: []byte(text)}, true })
}

// WithFunction lets a model's matcher call a function, which must be safe for concurrent
// use. Given r.sub, it gets the caller's id. An error or a panic denies.
func WithFunction(name string, function func(args ...any) (any, error)) Option {
	return option(func(c *config) { c.modelOptions.Functions[name] = function })
}

// WithRoleMatcher reads the names in the links of a role definition, such as "g2", as
// patterns. It is Casbin's AddNamedMatchingFunc, and takes the same functions.
func WithRoleMatcher(definition string, match func(name, pattern string) bool) Option {
	return option(func(c *config) { c.modelOptions.RoleMatchers[definition] = match })
}

// WithDomainMatcher is [WithRoleMatcher] for the domains of links.
func WithDomainMatcher(definition string, match func(domain, pattern string) bool) Option {
	return option(func(c *config) { c.modelOptions.DomainMatchers[definition] = match })
}

// WithLogger sets where [Watch] reports loads, warnings and failures. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option {
	return option(func(c *config) { c.logger = logger })
}

// WithMeterProvider sets where [Watch] counts reloads. The default is OpenTelemetry's global provider.
func WithMeterProvider(provider metric.MeterProvider) Option {
	return option(func(c *config) { c.meters = provider })
}

type option func(*config)

func (o option) apply(c *config) { o(c) }

type config struct {
	mode         Mode
	maxLineBytes int
	maxFileBytes int64
	userClaim    string
	model        *File
	modelOptions custom.Options
	logger       *slog.Logger
	meters       metric.MeterProvider
}

func newConfig(options []Option) config {
	c := config{modelOptions: custom.Options{
		Functions: map[string]func(...any) (any, error){}, MatchDimensions: matchDimensions,
		RoleMatchers: map[string]func(string, string) bool{}, DomainMatchers: map[string]func(string, string) bool{},
	}}
	for _, option := range options {
		option.apply(&c)
	}
	c.maxLineBytes = cmp.Or(c.maxLineBytes, defaultMaxLineBytes)
	c.maxFileBytes = cmp.Or(c.maxFileBytes, source.DefaultMaxFileBytes)
	c.userClaim = cmp.Or(c.userClaim, subjectClaim)
	return c
}

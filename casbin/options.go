package casbin

import (
	"cmp"
	"log/slog"

	"go.opentelemetry.io/otel/metric"

	"github.com/postern-authz/postern/internal/lib/source"
)

const (
	defaultMaxLineBytes = 1 << 20
	subjectClaim        = "sub"
)

// Option configures how a policy is read. Given a zero value, each but
// [WithModel] keeps its default.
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

// WithModel replaces the built-in Casbin model with the text of another. Its
// request must be "sub, resource_type, action, dimensions", or "sub, path,
// action" for path rules, and its matcher may call dimensionMatch.
//
// One decision still covers all of a caller's subjects: g(r.sub, x) holds if any
// of them has the role x, at any depth, and r.sub == x if any of them is x. No
// other use of r.sub loads, nor does an effect that goes by priority.
//
// Every request is tested against every rule. A request for all values of a
// dimension is denied, as a list too, and filters have no SQL form.
func WithModel(text string) Option {
	return option(func(c *config) { c.model = &text })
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
	model        *string
	logger       *slog.Logger
	meters       metric.MeterProvider
}

func newConfig(options []Option) config {
	var c config
	for _, option := range options {
		option.apply(&c)
	}
	c.maxLineBytes = cmp.Or(c.maxLineBytes, defaultMaxLineBytes)
	c.maxFileBytes = cmp.Or(c.maxFileBytes, source.DefaultMaxFileBytes)
	c.userClaim = cmp.Or(c.userClaim, subjectClaim)
	return c
}

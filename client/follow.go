package client

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/client/internal/follow"
	"github.com/postern-authz/postern/internal/guardhook"
	"github.com/postern-authz/postern/internal/lib/ruleset"
)

// defaultMaxStaleness is long, because all followers of a server that is down turn unready together.
const defaultMaxStaleness = time.Hour

// Follower is a [casbin.Source] that follows a rule set on the server. It is safe for concurrent use.
//
// A guard that is given one also runs the set's shadow, and has its methods and its audit
// records sent to the server. No call waits for that, or for the server at all.
type Follower struct {
	followerRef

	follower *follow.Follower
}

// followerRef keeps the embedded field unexported.
type followerRef = guardhook.Ref

// Follow returns the rules of a set, and keeps them current until [Follower.Close].
// Ctx bounds only the start, in which each of the client's servers gets one try.
//
// If the server gives no rules, those of [WithCacheDir] are used. With none there either,
// Follow fails if the server has no such set or refuses the token. If the server is only
// out of reach, the follower denies everything until it is back, and [Follower.Err] says so.
func (c *Client) Follow(ctx context.Context, ruleSet string, options ...FollowOption) (*Follower, error) {
	config := follow.Config{RuleSet: ruleSet, MaxStaleness: defaultMaxStaleness, Timing: follow.DefaultTiming, Backoff: backoff}
	for _, option := range options {
		option.applyToFollow(&config)
	}
	if err := ruleset.CheckName(ruleSet); err != nil {
		return nil, err
	}
	switch {
	case config.MaxStaleness <= 0:
		return nil, fmt.Errorf("the greatest staleness is %s, but must be positive", config.MaxStaleness)
	case len(config.Name) > follow.MaxNameBytes || !utf8.ValidString(config.Name):
		return nil, fmt.Errorf("a follower's name must be UTF-8, of at most %d bytes", follow.MaxNameBytes)
	}
	config.Name, config.Logger = cmp.Or(config.Name, programName()), cmp.Or(config.Logger, slog.Default())
	first := c.preferred.Load()
	for _, server := range slices.Concat(c.servers[first:], c.servers[:first]) {
		config.Servers = append(config.Servers, follow.Server{Address: server.url, Client: server.followers})
	}
	follower, err := follow.Start(ctx, config)
	if err != nil {
		return nil, err
	}
	return &Follower{followerRef: guardhook.NewRef(follower), follower: follower}, nil
}

// programName returns a name such as "notes@host".
func programName() string {
	path, _ := os.Executable() // A name need not be whole.
	host, _ := os.Hostname()
	return follow.Truncate(filepath.Base(path)+"@"+host, follow.MaxNameBytes)
}

// Current returns the last good rules, with the server's revision at which they were sent.
// While there are none, its policy denies everything.
func (f *Follower) Current() casbin.Version { return f.follower.Current() }

// Staleness returns how long ago the rules were last known to be the server's. It is zero while the
// follower is connected and has the latest, and the longest Duration while it has no rules.
// A connection that goes silent is noticed within 20 seconds.
func (f *Follower) Staleness() time.Duration { return f.follower.Staleness() }

// Err is for a readiness check. It says why there are no rules, or why they are
// older than [WithMaxStaleness] allows, and is nil otherwise.
func (f *Follower) Err() error { return f.follower.Err() }

// Close stops following, and leaves the last good rules in force. It spends up to 3 seconds on
// sending the last audit records, so call it after the last call. It may be called more than once.
func (f *Follower) Close() { f.follower.Close() }

// FollowOption configures [Client.Follow].
type FollowOption interface{ applyToFollow(config *follow.Config) }

type followOption func(*follow.Config)

func (f followOption) applyToFollow(config *follow.Config) { f(config) }

// WithCacheDir keeps the last good rules in a directory, which is made if need be, so that
// the program can start while the server is down. Sets of one server can share a directory.
func WithCacheDir(dir string) FollowOption {
	return followOption(func(c *follow.Config) { c.CacheDir = dir })
}

// WithMaxStaleness sets the age past which [Follower.Err] fails. The rules go on deciding. The default is an hour.
func WithMaxStaleness(age time.Duration) FollowOption {
	return followOption(func(c *follow.Config) { c.MaxStaleness = age })
}

// WithFollowerName sets the name that `postern rules status` shows. The default is PROGRAM@HOST.
func WithFollowerName(name string) FollowOption {
	return followOption(func(c *follow.Config) { c.Name = name })
}

// WithFollowerLogger sets where loads, outages and lost records are reported. The default is [slog.Default].
func WithFollowerLogger(logger *slog.Logger) FollowOption {
	return followOption(func(c *follow.Config) { c.Logger = logger })
}

// WithPolicyOptions reads the set with options such as [casbin.WithRoleMatcher].
// The mode and the model are the set's own, and cannot be changed.
func WithPolicyOptions(options ...casbin.Option) FollowOption {
	return followOption(func(c *follow.Config) { c.Options = append(c.Options, options...) })
}

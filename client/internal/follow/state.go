package follow

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
)

// state is a set as it is in force. It is replaced whole, never modified.
type state struct {
	casbin.Version

	replaced chan struct{}
	// live is nil while there are no rules.
	live   *rules
	shadow *shadow
}

func newState(revision uint64, live *rules, shadow *shadow) *state {
	replaced := make(chan struct{})
	s := &state{Version: casbin.Version{Revision: revision, Replaced: replaced}, replaced: replaced, live: live, shadow: shadow}
	if live != nil {
		s.Policy = live.policy
	}
	return s
}

// rules is one version of a set. Its methods take nil for none.
type rules struct {
	version *posternv1.RuleSetVersion
	// encoded is the RuleFiles that has the version's checksum.
	encoded []byte
	policy  *casbin.Policy
	// refusal is why there is no policy.
	refusal error
}

func (r *rules) getVersion() *posternv1.RuleSetVersion {
	if r == nil {
		return nil
	}
	return r.version
}

func (r *rules) getEncoded() []byte {
	if r == nil {
		return nil
	}
	return r.encoded
}

func (r *rules) getRefusal() error {
	if r == nil {
		return nil
	}
	return r.refusal
}

// shadow is a set's candidate rules, with the counts of their decisions.
type shadow struct {
	rules  *rules
	counts *shadowCounts
}

type shadowCounts struct{ decisions, disagreements atomic.Uint64 }

func (s *shadow) Current() casbin.Version { return s.rules.policy.Current() }

func (s *shadow) Count(disagrees bool) {
	s.counts.decisions.Add(1)
	if disagrees {
		s.counts.disagreements.Add(1)
	}
}

func (s *shadow) getRules() *rules {
	if s == nil {
		return nil
	}
	return s.rules
}

// update is a state as it was sent. Its rules may be refused.
type update struct {
	revision     uint64
	live, shadow *rules
}

func (s *state) asUpdate() update { return update{s.Revision, s.live, s.shadow.getRules()} }

// next reads the state that follows u, from a message that has all its parts. An error means that
// the message is damaged. Rules that arrive whole but cannot be used have a refusal instead.
func (u update) next(message *posternv1.FollowResponse, options []casbin.Option) (next update, err error) {
	state := message.GetState()
	if state.GetLive() == nil {
		return update{}, errors.New("the set has no live version")
	}
	next.revision = state.GetRevision()
	next.live, err = readRules(state.GetLive(), message.GetLivePart(), options, u.live, u.shadow)
	if err == nil && state.GetShadow() != nil {
		next.shadow, err = readRules(state.GetShadow(), message.GetShadowPart(), options, u.shadow, u.live, next.live)
	}
	return next, err
}

// readRules takes a version's files from the held rules if it can, and otherwise from encoded.
func readRules(version *posternv1.RuleSetVersion, encoded []byte, options []casbin.Option, held ...*rules) (*rules, error) {
	read := &rules{version: version, encoded: encoded}
	for _, known := range held {
		if known == nil || known.version.GetChecksum() != version.GetChecksum() {
			continue
		}
		read.encoded = known.encoded
		if known.version.GetGuardDigest() == version.GetGuardDigest() {
			read.policy, read.refusal = known.policy, known.refusal
			return read, nil
		}
	}
	files := new(posternv1.RuleFiles)
	if err := proto.Unmarshal(read.encoded, files); err != nil || ruleset.Checksum(files) != version.GetChecksum() {
		return nil, fmt.Errorf("the files of version %d do not have its checksum", version.GetNumber())
	}
	policy, err := compile(files, options)
	if err == nil && policy.Digest() != version.GetGuardDigest() {
		err = fmt.Errorf("its digest is %s here and %s on the server, so the two read it differently; compare their releases and policy options",
			policy.Digest(), version.GetGuardDigest())
	}
	if err != nil {
		read.refusal = fmt.Errorf("version %d is refused: %w", version.GetNumber(), err)
		return read, nil
	}
	read.policy = policy
	return read, nil
}

func compile(files *posternv1.RuleFiles, options []casbin.Option) (_ *casbin.Policy, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("loading the rules panicked: %v", cause)
		}
	}()
	return ruleset.Parse(files, options...)
}

// refusal returns why the update cannot be in force whole, or nil.
func (u update) refusal() error {
	if err := u.shadow.getRefusal(); err != nil {
		return cmp.Or(u.live.refusal, fmt.Errorf("the shadow: %w", err))
	}
	return u.live.refusal
}

// with returns the state after an update whose live rules are good. A refused shadow is left out.
func (s *state) with(u update) *state {
	if u.shadow == nil || u.shadow.refusal != nil {
		return newState(u.revision, u.live, nil)
	}
	candidate := &shadow{rules: u.shadow, counts: new(shadowCounts)}
	if s.shadow != nil && s.shadow.rules.policy == u.shadow.policy {
		candidate.counts = s.shadow.counts
	}
	return newState(u.revision, u.live, candidate)
}

// message returns the state as the server would send it to a new follower.
func (s *state) message() *posternv1.FollowResponse {
	shadow := s.shadow.getRules()
	return &posternv1.FollowResponse{
		LivePart: s.live.getEncoded(), ShadowPart: shadow.getEncoded(),
		State: &posternv1.FollowResponse_State{Revision: s.Revision, Live: s.live.getVersion(), Shadow: shadow.getVersion()},
	}
}

// publish puts an update in force, and returns the state before.
func (f *Follower) publish(u update) *state {
	before := f.state.Load()
	f.state.Store(before.with(u))
	close(before.replaced) // Waiters must find the new version when they wake.
	return before
}

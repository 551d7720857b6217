package followers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model/guard"
)

const (
	// heartbeatInterval is half of what the protocol allows.
	heartbeatInterval = 5 * time.Second
	partBytes         = 256 << 10
	// fileLag is how long one replica's files may take to become those of another.
	fileLag = 2 * time.Minute
)

// Follow sends the latest state at the follower's own pace. A slow one skips versions, and blocks nobody.
func (h *handler) Follow(ctx context.Context, request *posternv1.FollowRequest, stream *connect.ServerStream[posternv1.FollowResponse]) error {
	name := request.GetRuleSet()
	if err := checkName(name); err != nil {
		return err
	}
	state, err := h.firstState(ctx, request)
	if err != nil {
		return err
	}
	feed, leave := h.feeds.join(name)
	defer leave()
	defer h.presence.add(keyOf(ctx, name, request.GetFollowerId()))()
	defer h.metrics.countStream(ctx, name)()

	out := sender{send: stream.Send, feed: feed, held: []string{request.GetLiveChecksum(), request.GetShadowChecksum()}}
	heartbeat := time.NewTicker(heartbeatInterval)
	defer heartbeat.Stop()
	for epoch := state.History.Epoch; ; state = h.Live.State() {
		set := guard.RuleSetOf(state.Policies, name)
		if set == nil {
			return connect.NewError(connect.CodeNotFound, fmt.Errorf("the rule set %q has been deleted", name))
		}
		if state.History.Epoch != epoch {
			// A restore takes reports back too, and a follower sends its own again when it connects.
			return connect.NewError(connect.CodeUnavailable, errors.New("the store has been loaded again; connect again"))
		}
		if err := out.sendIfChanged(set, h.revisionOf(state, set)); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-state.Replaced:
		case <-heartbeat.C:
			if err := h.sendHeartbeat(set, stream); err != nil {
				return err
			}
		}
	}
}

// isStored is false for a set that comes from this replica's own files.
func (h *handler) isStored(set *guard.RuleSet) bool {
	return h.Replica != nil && (set == nil || !set.Mounted)
}

// revisionOf is 0 for a set from files, since each process counts their revisions by itself.
func (h *handler) revisionOf(state *snapshot.State, set *guard.RuleSet) uint64 {
	if !h.isStored(set) {
		return 0
	}
	return state.Revision
}

// firstState returns a state that has the set, and is not behind the follower.
func (h *handler) firstState(ctx context.Context, request *posternv1.FollowRequest) (*snapshot.State, error) {
	name := request.GetRuleSet()
	if set := guard.RuleSetOf(h.Live.Snapshot().Policies, name); h.isStored(set) {
		// Revisions cannot tell who is behind, since a restore uses them again. Only the store can.
		err := h.syncs.sync(ctx)
		// A follower with no rules has nothing to lose by those that this replica still decides by.
		startsAnyway := set != nil && request.GetLiveChecksum() == "" && request.GetRevision() == 0 && h.Replica.Err() == nil
		if err != nil && !startsAnyway {
			return nil, h.storeError(ctx, err)
		}
	}
	state := h.Live.State()
	switch set := guard.RuleSetOf(state.Policies, name); {
	case set == nil:
		return nil, notFound(name)
	case !h.isStored(set) && filesMayLag(set.Live.Version, request):
		return nil, connect.NewError(connect.CodeUnavailable, errors.New("the follower has later files than this server, which may be about to get them"))
	default:
		return state, nil
	}
}

// filesMayLag reports whether a follower has other files, which were read later and not long ago.
// After that long, the server that read them is taken to have been withdrawn.
func filesMayLag(own *posternv1.RuleSetVersion, request *posternv1.FollowRequest) bool {
	theirs := request.GetLiveTime().AsTime()
	return request.GetLiveChecksum() != own.GetChecksum() && own.GetTime().AsTime().Before(theirs) && time.Since(theirs).Abs() < fileLag
}

// sendHeartbeat tells the follower that it is current, if the replica knows that without asking the store.
func (h *handler) sendHeartbeat(set *guard.RuleSet, stream *connect.ServerStream[posternv1.FollowResponse]) error {
	if h.isStored(set) {
		if err := h.Replica.Err(); err != nil {
			return connect.NewError(connect.CodeUnavailable, err)
		}
		if h.Replica.Staleness() > heartbeatInterval {
			return nil
		}
	}
	return stream.Send(new(posternv1.FollowResponse))
}

// sender writes the states of a set to one follower.
type sender struct {
	send func(*posternv1.FollowResponse) error
	feed *feed
	// held has the checksums of the follower's files.
	held []string
	last *posternv1.FollowResponse_State
}

func (s *sender) sendIfChanged(set *guard.RuleSet, revision uint64) error {
	live, shadow := set.Live.Version, shadowVersion(set)
	if s.last != nil && proto.Equal(s.last.GetLive(), live) && proto.Equal(s.last.GetShadow(), shadow) {
		return nil
	}
	err := s.sendFiles(set.Live, func(part []byte) *posternv1.FollowResponse { return &posternv1.FollowResponse{LivePart: part} })
	if err != nil {
		return err
	}
	err = s.sendFiles(set.Shadow, func(part []byte) *posternv1.FollowResponse { return &posternv1.FollowResponse{ShadowPart: part} })
	if err != nil {
		return err
	}
	s.last = &posternv1.FollowResponse_State{Revision: revision, Live: live, Shadow: shadow}
	s.held = []string{live.GetChecksum(), shadow.GetChecksum()}
	return s.send(&posternv1.FollowResponse{State: s.last})
}

func (s *sender) sendFiles(rules *ruleset.Rules, wrap func(part []byte) *posternv1.FollowResponse) error {
	if rules == nil || slices.Contains(s.held, rules.Version.GetChecksum()) {
		return nil
	}
	encoded, err := s.feed.encode(rules)
	if err != nil {
		return connect.NewError(connect.CodeInternal, err)
	}
	for part := range slices.Chunk(encoded, partBytes) {
		if err := s.send(wrap(part)); err != nil {
			return err
		}
	}
	return nil
}

func shadowVersion(set *guard.RuleSet) *posternv1.RuleSetVersion {
	if set.Shadow == nil {
		return nil
	}
	return set.Shadow.Version
}

package inspection

import (
	"context"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

const (
	batchInterval = 200 * time.Millisecond
	// heartbeatInterval keeps proxies from closing a quiet stream.
	heartbeatInterval = 15 * time.Second

	maxEarlierDecisions = 200
	maxBatchDecisions   = 1000
	maxBatchBytes       = 2 << 20
)

func (h *handler) WatchDecisions(
	ctx context.Context, request *posternv1.WatchDecisionsRequest, stream *connect.ServerStream[posternv1.WatchDecisionsResponse],
) error {
	return h.Recent.Watch(ctx, request, stream.Send)
}

// Watch sends the wanted decisions until that fails or the context ends.
func (r *Recent) Watch(ctx context.Context, request *posternv1.WatchDecisionsRequest, send func(*posternv1.WatchDecisionsResponse) error) error {
	w := &watcher{recent: r, request: request, search: searchWords(request.GetSearch())}
	batch := w.next(maxEarlierDecisions)
	batch.Skipped = 0 // Records from before the watch do not count as skipped.
	// The first batch is sent even if it is empty.
	for quiet := heartbeatInterval; ; quiet += batchInterval {
		if len(batch.GetDecisions()) > 0 || batch.GetSkipped() > 0 || quiet >= heartbeatInterval {
			if err := send(batch); err != nil {
				return err
			}
			quiet = 0
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(batchInterval):
		}
		batch = w.next(maxBatchDecisions)
	}
}

type watcher struct {
	recent  *Recent
	request *posternv1.WatchDecisionsRequest
	search  search
	counts  recordCounts
}

// next returns the latest of the wanted decisions since the last call.
func (w *watcher) next(limit int) *posternv1.WatchDecisionsResponse {
	end := admissions
	if w.request.GetAdmissions() {
		end = categoryCount
	}
	slots, missed := w.recent.since(&w.counts, end)
	batch, size := &posternv1.WatchDecisionsResponse{Skipped: missed}, 0
	for i, slot := range slots {
		if len(batch.GetDecisions()) == limit || size >= maxBatchBytes {
			batch.Skipped += countOf(len(slots) - i)
			break
		}
		recent := new(posternv1.RecentDecision)
		if err := proto.Unmarshal(slot.summary, recent); err != nil {
			batch.Skipped++
		} else if w.wants(recent) {
			batch.Decisions = append(batch.Decisions, recent)
			size += len(slot.summary)
		}
	}
	slices.Reverse(batch.GetDecisions())
	return batch
}

func (w *watcher) wants(recent *posternv1.RecentDecision) bool {
	model, effect := w.request.GetModel(), w.request.GetEffect()
	return (model == "" || model == recent.GetModel()) &&
		(w.request.GetRuleSet() == "" || w.request.GetRuleSet() == recent.GetRuleSet()) &&
		(effect == "" || effect == decision.Decision{Allowed: recent.GetAllowed()}.Effect()) &&
		(!w.request.GetDisagreements() || recent.GetShadow() != nil) &&
		(len(w.search) == 0 || w.search.matches(searchable(recent)))
}

func searchable(recent *posternv1.RecentDecision) string {
	reason := recent.GetReason()
	texts := append([]string{
		recent.GetId(), recent.GetSubject(), recent.GetAction(), recent.GetTenant(), recent.GetRuleSet(), recent.GetResourceType(), recent.GetMethod(),
		recent.GetApplication(), recent.GetSender(), recent.GetFollower(),
		reason.GetCode(), reason.GetRule(), reason.GetDetail(), reason.GetSource(),
	}, recent.GetResource()...)
	for key, value := range recent.GetDimensions() {
		texts = append(texts, key+"="+value)
	}
	return strings.Join(texts, " ")
}

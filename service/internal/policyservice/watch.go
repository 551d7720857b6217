package policyservice

import (
	"context"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

// Watch reads the shared history at its own pace, so a slow watcher blocks no write.
func (h handler) Watch(ctx context.Context, request *posternv1.WatchRequest, stream *connect.ServerStream[posternv1.WatchResponse]) error {
	kinds, err := kindsOf(request)
	if err != nil {
		return err
	}
	// The revision may be that of another replica, which this one has yet to reach.
	if _, err := h.Engine.Snapshot(ctx, request.GetAfterRevision()); err != nil {
		return err
	}
	state := h.Live.State()
	epoch, after := state.History.Epoch, state.Revision
	if request.AfterRevision != nil {
		after = request.GetAfterRevision()
	}
	for started := false; ; started = true {
		events, complete := state.History.Since(after)
		if !complete || state.History.Epoch != epoch {
			return connect.NewError(connect.CodeOutOfRange, fmt.Errorf("the changes after revision %d are no longer held; export again, and watch from there", after))
		}
		responses := visibleIn(api.ListView(ctx, state.Snapshot), kinds, events)
		if !started {
			responses = slices.Insert(responses, 0, &posternv1.WatchResponse{Revision: after})
		}
		after = state.Revision
		for _, response := range responses {
			if err := stream.Send(response); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-state.Replaced:
			state = h.Live.State()
		}
	}
}

// visibleIn returns what the caller may see of the events that lead up to the view.
func visibleIn(view *admin.View, kinds []*catalog.Kind, events []snapshot.Event) []*posternv1.WatchResponse {
	responses, after := make([][]*posternv1.WatchResponse, len(events)), view.Current()
	for i, event := range slices.Backward(events) {
		before := after.Before(event.Changes)
		responses[i] = responsesOf(before, after, kinds, event)
		after = before
	}
	return slices.Concat(responses...)
}

// responsesOf returns what the caller may see of one event, in parts.
func responsesOf(before, after admin.RevisionView, kinds []*catalog.Kind, event snapshot.Event) []*posternv1.WatchResponse {
	var (
		responses []*posternv1.WatchResponse
		part      bundle.Part
		deletes   []*posternv1.ObjectName
	)
	flush := func(more bool) {
		responses = append(responses, &posternv1.WatchResponse{Revision: event.Revision, Bundle: part.Bundle, Deletes: deletes, More: more})
		part, deletes = bundle.Part{}, nil
	}
	for _, change := range event.Changes {
		switch {
		case !slices.Contains(kinds, change.Kind):
		case change.After != nil && after.CanRead(change.Kind, change.After):
			for !part.Add(change.Kind, change.After) {
				flush(true)
			}
		case change.Before != nil && before.CanRead(change.Kind, change.Before):
			for !part.Reserve(len(change.Kind.Name) + len(change.Key)) {
				flush(true)
			}
			deletes = append(deletes, &posternv1.ObjectName{Kind: change.Kind.Name, Key: change.Key})
		}
	}
	if part.Bundle != nil || deletes != nil {
		flush(false)
	}
	return responses
}

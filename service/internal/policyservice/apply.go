package policyservice

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/bundle"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

const maxWarnings = 100

const cannotWrite = "you lack write and delete on every kind of object"

// writeActions lists the actions of which a caller needs one, on anything, to be admitted.
var writeActions = []string{admin.Write, admin.Delete, admin.Unsafe}

func (h handler) Apply(ctx context.Context, request *posternv1.ApplyRequest) (*posternv1.ApplyResponse, error) {
	if asksOnlyRevision(request) {
		interceptor.Filter(ctx) // It was admitted as a list, which has no rows.
	}
	return applyOperation.Handle(ctx, h.Backend, request)
}

func (h handler) resolveApply(ctx context.Context, request *posternv1.ApplyRequest, authz *resolver.AuthzContext) error {
	if err := applyOperation.Resolver(h.Backend)(ctx, request, authz); err != nil || !asksOnlyRevision(request) {
		return err
	}
	return h.admit(writeActions...)(ctx, request, authz)
}

// asksOnlyRevision reports whether a request is a dry run of nothing. By that, a
// writer learns the store's revision, even if it is confined to a scope.
func asksOnlyRevision(request *posternv1.ApplyRequest) bool {
	return proto.Equal(request, &posternv1.ApplyRequest{DryRun: true})
}

func (h handler) ApplyStream(ctx context.Context, stream *connect.ClientStream[posternv1.ApplyStreamRequest]) (*posternv1.ApplyStreamResponse, error) {
	whole, size, complete := new(posternv1.ApplyRequest), int64(0), false
	var fragments []byte
	for stream.Receive() {
		if complete {
			return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("a part follows the one marked `last`; nothing was changed"))
		}
		size += int64(proto.Size(stream.Msg()))
		if size > h.Limits.FileBytes {
			return nil, connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("the parts are past the limit of %d bytes in all", h.Limits.FileBytes))
		}
		proto.Merge(whole, stream.Msg().GetPart())
		fragments, complete = append(fragments, stream.Msg().GetFragment()...), stream.Msg().GetLast()
	}
	if err := stream.Err(); err != nil {
		return nil, err
	}
	if !complete {
		// Half a bundle could lack its denies, or have the rest pruned.
		return nil, connect.NewError(connect.CodeInvalidArgument, errors.New("the stream ended without a part marked `last`; nothing was changed"))
	}
	if err := (proto.UnmarshalOptions{Merge: true}).Unmarshal(fragments, whole); err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("the fragments are no ApplyRequest: %w", err))
	}
	admission, _ := api.ListView(ctx, h.Live.Snapshot()).Admission(models.Kinds, writeActions...)
	result, err := applyOperation.Run(ctx, h.Backend, admission, whole)
	return &posternv1.ApplyStreamResponse{Result: result}, err
}

// apply records every need before it reports an error, so that an error reveals only what the caller may change.
func apply(tx *admin.Tx, request *posternv1.ApplyRequest) (*posternv1.ApplyResponse, error) {
	// Checking objects is costly, so a caller that can change nothing is refused first.
	if admission, admitted := tx.Admission(models.Kinds, writeActions...); !admitted {
		tx.NeedAdmission(admission, cannotWrite)
		return nil, connect.NewError(connect.CodePermissionDenied, errors.New("permission denied"))
	}
	var firstErr error
	drafts := bundle.Drafts(proto.CloneOf(request.GetBundle()))
	given := make(map[catalog.ID]bool, len(drafts))
	for _, draft := range drafts {
		key, before := tx.PutGiven(draft.Kind, draft.Message)
		id := catalog.ID{Kind: draft.Kind.Name, Key: key}
		given[id] = true
		if before != nil && request.GetCreateOnly() && firstErr == nil {
			firstErr = connect.NewError(connect.CodeAlreadyExists, fmt.Errorf("%s exists already", id))
		}
	}
	editErr := applyEdits(tx, request.GetEdits(), given)
	firstErr = cmp.Or(firstErr, editErr)
	for _, name := range request.GetDeletes() {
		kind, key, _, err := find(tx, admin.Delete, name)
		firstErr = cmp.Or(firstErr, err)
		if err == nil {
			tx.Delete(kind, key)
		}
	}
	if request.GetPrune() && editErr == nil {
		// A bundle that was lost on the way must not empty the store.
		pruned := prune(tx, given, len(request.GetBundle().GetGuard().GetRuleSets()) > 0)
		if pruned > 0 && len(drafts) == 0 {
			firstErr = connect.NewError(connect.CodeInvalidArgument, errors.New("the bundle has no objects, so prune would delete them all; name them under deletes"))
		}
	}
	if request.ExpectedRevision != nil && request.GetExpectedRevision() != tx.Revision {
		return nil, connect.NewError(connect.CodeAborted,
			fmt.Errorf("expected_revision is %d, but the policy is at revision %d", request.GetExpectedRevision(), tx.Revision))
	}
	if err := cmp.Or(checkPreconditions(tx, request.GetPreconditions()), firstErr); err != nil {
		return nil, err
	}
	result, err := tx.Result()
	if err != nil {
		return nil, err
	}
	tx.DryRun = request.GetDryRun()
	return report(tx, result, given), nil
}

// prune leaves rule sets alone unless the bundle has one. Teams push theirs apart
// from the other objects, and whoever applies those would otherwise delete them all.
func prune(tx *admin.Tx, keep map[catalog.ID]bool, hasRuleSets bool) (pruned int) {
	for _, kind := range models.Kinds {
		if kind == guard.VersionKind || (kind == guard.RuleSetKind && !hasRuleSets) {
			continue
		}
		var keys []string
		for key, object := range tx.Catalog.All(kind.Name) {
			if !keep[catalog.ID{Kind: kind.Name, Key: key}] && tx.Can(kind, admin.Write, object) {
				keys = append(keys, key)
			}
		}
		slices.Sort(keys)
		for _, key := range keys {
			tx.Delete(kind, key)
		}
		pruned += len(keys)
	}
	return pruned
}

func report(tx *admin.Tx, result catalog.Result, given map[catalog.ID]bool) *posternv1.ApplyResponse {
	response := &posternv1.ApplyResponse{Revision: tx.Revision, Changes: make([]*posternv1.Change, 0, len(result.Changes))}
	if len(result.Changes) > 0 && !tx.DryRun {
		response.Revision++
	}
	response.Unchanged = uint64(len(given))
	for _, change := range result.Changes {
		if tx.Reports(change) {
			response.Changes = append(response.Changes, changeOf(change))
		}
		// A cascade also changes objects that were not given.
		if given[catalog.ID{Kind: change.Kind.Name, Key: change.Key}] {
			response.Unchanged--
		}
	}
	for _, warning := range result.Warnings[:min(len(result.Warnings), maxWarnings)] {
		response.Warnings = append(response.Warnings, admin.ProblemOf(warning))
	}
	return response
}

func changeOf(change catalog.Change) *posternv1.Change {
	reported := &posternv1.Change{Object: &posternv1.ObjectName{Kind: change.Kind.Name, Key: change.Key}}
	switch {
	case change.Before == nil:
		reported.Operation = posternv1.Change_OPERATION_CREATE
	case change.After == nil:
		reported.Operation = posternv1.Change_OPERATION_DELETE
	default:
		reported.Operation = posternv1.Change_OPERATION_UPDATE
		reported.Fields = changedFields(change.Before.ProtoReflect(), change.After.ProtoReflect())
	}
	return reported
}

// changedFields names metadata only if nothing else differs, since every change updates its timestamp.
func changedFields(before, after protoreflect.Message) []string {
	var content, metadata []string
	for i := range before.Descriptor().Fields().Len() {
		field := before.Descriptor().Fields().Get(i)
		switch name := string(field.Name()); {
		case before.Has(field) == after.Has(field) && before.Get(field).Equal(after.Get(field)):
		case strings.HasSuffix(name, "metadata"):
			metadata = append(metadata, name)
		default:
			content = append(content, name)
		}
	}
	if len(content) == 0 {
		return metadata
	}
	return content
}

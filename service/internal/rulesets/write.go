package rulesets

import (
	"cmp"
	"context"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

const maxWarnings = 100

var (
	pushOperation       api.Operation[*posternv1.PushRuleSetRequest, *posternv1.RuleSetChange]       = push
	promoteOperation    api.Operation[*posternv1.PromoteRuleSetRequest, *posternv1.RuleSetChange]    = promote
	dropShadowOperation api.Operation[*posternv1.DropRuleSetShadowRequest, *posternv1.RuleSetChange] = dropShadow
	rollbackOperation   api.Operation[*posternv1.RollbackRuleSetRequest, *posternv1.RuleSetChange]   = rollback
)

func (h handler) PushRuleSet(ctx context.Context, request *posternv1.PushRuleSetRequest) (*posternv1.PushRuleSetResponse, error) {
	change, err := pushOperation.Handle(ctx, h.Backend, request)
	return &posternv1.PushRuleSetResponse{Change: change}, err
}

func (h handler) PushRuleSetStream(
	ctx context.Context, stream *connect.ClientStream[posternv1.PushRuleSetStreamRequest],
) (*posternv1.PushRuleSetStreamResponse, error) {
	request, err := receivePush(stream)
	if err != nil {
		return nil, err
	}
	change, err := pushOperation.Run(ctx, h.Backend, admin.OnRuleSet(request.GetName(), admin.Write), request)
	return &posternv1.PushRuleSetStreamResponse{Change: change}, err
}

func receivePush(stream *connect.ClientStream[posternv1.PushRuleSetStreamRequest]) (*posternv1.PushRuleSetRequest, error) {
	var (
		encoded  []byte
		name     string
		complete bool
	)
	for stream.Receive() {
		message := stream.Msg()
		name = cmp.Or(name, message.GetName())
		switch {
		case complete:
			return nil, errorf(connect.CodeInvalidArgument, "a message follows the one marked `last`; nothing was changed")
		case message.GetName() != name:
			return nil, errorf(connect.CodeInvalidArgument, "the messages name more than one rule set; nothing was changed")
		case len(encoded)+len(message.GetFragment()) > ruleset.MaxEncodedBytes:
			return nil, errorf(connect.CodeResourceExhausted, "the files are past the limit of %d bytes (16 MiB) in a rule set", ruleset.MaxBytes)
		}
		encoded, complete = append(encoded, message.GetFragment()...), message.GetLast()
	}
	if err := stream.Err(); err != nil {
		return nil, err
	}
	if !complete {
		// The first few files could be valid by themselves, and lack the denies.
		return nil, errorf(connect.CodeInvalidArgument, "the stream ended without a message marked `last`; nothing was changed")
	}
	request := new(posternv1.PushRuleSetRequest)
	if err := proto.Unmarshal(encoded, request); err != nil {
		return nil, errorf(connect.CodeInvalidArgument, "the fragments are no PushRuleSetRequest: %v", err)
	}
	if request.GetName() != name {
		return nil, errorf(connect.CodeInvalidArgument, "the request names another rule set than the messages do; nothing was changed")
	}
	return request, nil
}

func push(tx *admin.Tx, request *posternv1.PushRuleSetRequest) (*posternv1.RuleSetChange, error) {
	stored, err := open(tx, request.GetName(), request.ExpectedRevision, request.ExpectedVersion, request.GetExpectedEtag())
	set := &posternv1.RuleSet{Name: request.GetName(), Live: request.GetFiles(), Shadow: stored.GetShadow()}
	switch {
	case err != nil:
		return nil, err
	case request.GetFiles() == nil:
		return nil, errorf(connect.CodeInvalidArgument, "files is required")
	case request.GetShadow() && stored == nil:
		return nil, errorf(connect.CodeNotFound, "there is no rule set %.120q for this to be the shadow of; push its live rules first", request.GetName())
	case request.GetShadow():
		set.Live, set.Shadow = stored.GetLive(), request.GetFiles()
	}
	tx.Put(guard.RuleSetKind, set)
	return report(tx, set, request.GetDryRun())
}

func (h handler) PromoteRuleSet(ctx context.Context, request *posternv1.PromoteRuleSetRequest) (*posternv1.PromoteRuleSetResponse, error) {
	change, err := promoteOperation.Handle(ctx, h.Backend, request)
	return &posternv1.PromoteRuleSetResponse{Change: change}, err
}

func promote(tx *admin.Tx, request *posternv1.PromoteRuleSetRequest) (*posternv1.RuleSetChange, error) {
	stored, err := open(tx, request.GetName(), request.ExpectedRevision, request.ExpectedVersion, request.GetExpectedEtag())
	switch expected := request.GetExpectedChecksum(); {
	case err != nil:
		return nil, err
	case stored == nil:
		return nil, noSuchSet(request.GetName())
	case stored.GetShadow() == nil:
		return nil, errorf(connect.CodeFailedPrecondition, "the rule set %q has no shadow to promote", stored.GetName())
	case expected != "" && expected != stored.GetShadowVersion().GetChecksum():
		return nil, errorf(connect.CodeAborted, "the shadow of the rule set %q is not the expected one; it has been replaced", stored.GetName())
	}
	set := &posternv1.RuleSet{Name: stored.GetName(), Live: stored.GetShadow()}
	tx.Put(guard.RuleSetKind, set)
	return report(tx, set, request.GetDryRun())
}

func (h handler) DropRuleSetShadow(ctx context.Context, request *posternv1.DropRuleSetShadowRequest) (*posternv1.DropRuleSetShadowResponse, error) {
	change, err := dropShadowOperation.Handle(ctx, h.Backend, request)
	return &posternv1.DropRuleSetShadowResponse{Change: change}, err
}

func dropShadow(tx *admin.Tx, request *posternv1.DropRuleSetShadowRequest) (*posternv1.RuleSetChange, error) {
	stored, err := open(tx, request.GetName(), nil, nil, "")
	if err != nil || stored == nil {
		return nil, cmp.Or(err, noSuchSet(request.GetName()))
	}
	set := &posternv1.RuleSet{Name: stored.GetName(), Live: stored.GetLive()}
	tx.Put(guard.RuleSetKind, set)
	return report(tx, set, false)
}

func (h handler) RollbackRuleSet(ctx context.Context, request *posternv1.RollbackRuleSetRequest) (*posternv1.RollbackRuleSetResponse, error) {
	change, err := rollbackOperation.Handle(ctx, h.Backend, request)
	return &posternv1.RollbackRuleSetResponse{Change: change}, err
}

func rollback(tx *admin.Tx, request *posternv1.RollbackRuleSetRequest) (*posternv1.RuleSetChange, error) {
	stored, err := open(tx, request.GetName(), request.ExpectedRevision, request.ExpectedVersion, request.GetExpectedEtag())
	if err != nil || stored == nil {
		return nil, cmp.Or(err, noSuchSet(request.GetName()))
	}
	files, version := stored.GetLive(), stored.GetLiveVersion()
	number := cmp.Or(request.GetVersion(), version.GetPrevious())
	if number == 0 {
		return nil, errorf(connect.CodeFailedPrecondition, "the rule set %q has no version before the one that is live", stored.GetName())
	}
	if number != version.GetNumber() {
		files, version, err = earlierVersion(tx.Catalog, stored.GetName(), number)
		if err != nil {
			return nil, err
		}
	}
	set := &posternv1.RuleSet{Name: stored.GetName(), Live: files, Shadow: stored.GetShadow()}
	tx.Restore(set, version)
	return report(tx, set, request.GetDryRun())
}

// open starts a write to a set, and returns the stored one or nil.
func open(tx *admin.Tx, name string, expectedRevision, expectedVersion *uint64, expectedETag string) (*posternv1.RuleSet, error) {
	need := admin.OnRuleSet(name, admin.Write)
	tx.Need(need)
	// This runs before the guard decides, and must do no costly work for a caller that it will refuse.
	if !tx.Allows(need) {
		return nil, errorf(connect.CodePermissionDenied, "permission denied")
	}
	if expectedETag != "" {
		tx.Need(admin.OnRuleSet(name, admin.Read))
	}
	if err := ruleset.CheckName(name); err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	if err := tx.CheckNotMounted(name); err != nil {
		return nil, err
	}
	object, _ := tx.Catalog.Get(catalog.ID{Kind: guard.RuleSetKind.Name, Key: name})
	stored, _ := object.(*posternv1.RuleSet)
	switch number := stored.GetLiveVersion().GetNumber(); {
	case expectedRevision != nil && *expectedRevision != tx.Revision:
		return nil, errorf(connect.CodeAborted, "expected_revision is %d, but the policy is at revision %d", *expectedRevision, tx.Revision)
	case expectedVersion != nil && *expectedVersion != number:
		return nil, errorf(connect.CodeAborted, "the rule set %q has changed meanwhile: it is at version %d, and the write expected %d; nothing was changed",
			name, number, *expectedVersion)
	case expectedETag != "" && expectedETag != admin.ETag(stored):
		return nil, errorf(connect.CodeAborted, "the rule set %q has changed meanwhile: it was made again, or its shadow is another; nothing was changed", name)
	default:
		return stored, nil
	}
}

// report checks the write of a set, and describes it.
func report(tx *admin.Tx, set *posternv1.RuleSet, dryRun bool) (*posternv1.RuleSetChange, error) {
	result, err := tx.Result()
	if err != nil {
		return nil, err
	}
	tx.DryRun = dryRun
	change := &posternv1.RuleSetChange{Revision: tx.Revision, Changed: len(result.Changes) > 0, RuleSet: summaryOf(guard.CompileSet(set))}
	if change.GetChanged() && !dryRun {
		change.Revision++
	}
	for _, warning := range result.Warnings[:min(len(result.Warnings), maxWarnings)] {
		change.Warnings = append(change.Warnings, admin.ProblemOf(warning))
	}
	return change, nil
}

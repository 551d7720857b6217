package rulesets

import (
	"context"

	"connectrpc.com/connect"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/resolver"
	"github.com/postern-authz/postern/service/internal/api"
)

// find returns a set that the guard has let the caller read, and the snapshot that holds it.
func (h handler) find(ctx context.Context, name string, minRevision uint64) (*guard.RuleSet, *snapshot.Snapshot, error) {
	policy, err := h.Engine.Snapshot(ctx, minRevision)
	if err != nil {
		return nil, nil, err
	}
	set := guard.RuleSetOf(policy.Policies, name)
	if set == nil {
		return nil, nil, noSuchSet(name)
	}
	return set, policy, nil
}

func (h handler) PullRuleSet(ctx context.Context, request *posternv1.PullRuleSetRequest) (*posternv1.PullRuleSetResponse, error) {
	set, policy, err := h.find(ctx, request.GetName(), request.GetMinRevision())
	if err != nil {
		return nil, err
	}
	response := &posternv1.PullRuleSetResponse{Files: set.Live.Files, Version: set.Live.Version, Revision: policy.Revision}
	if stored, found := policy.Catalog.Get(catalog.ID{Kind: guard.RuleSetKind.Name, Key: set.Name}); found && !set.Mounted {
		response.Etag = admin.ETag(stored)
	}
	switch number := request.GetVersion(); {
	case request.GetShadow() && set.Shadow == nil:
		err = errorf(connect.CodeNotFound, "the rule set %q has no shadow", set.Name)
	case request.GetShadow():
		response.Files, response.Version = set.Shadow.Files, set.Shadow.Version
	case number == 0 || number == set.Live.Version.GetNumber():
	case set.Mounted:
		err = errorf(connect.CodeNotFound, "the rule set %q is read from files, and so has no numbered versions", set.Name)
	default:
		response.Files, response.Version, err = earlierVersion(policy.Catalog, set.Name, number)
	}
	return response, err
}

func earlierVersion(objects catalog.Catalog, name string, number uint64) (*posternv1.RuleFiles, *posternv1.RuleSetVersion, error) {
	object, _ := objects.Get(catalog.ID{Kind: guard.VersionKind.Name, Key: guard.VersionKey(name, number)})
	archived, found := object.(*posternv1.ArchivedRuleSet)
	if !found {
		return nil, nil, errorf(connect.CodeNotFound, "the rule set %q has no version %d; the last %d are kept", name, number, guard.KeptVersions)
	}
	files, err := guard.Unarchive(archived)
	if err != nil {
		return nil, nil, errorf(connect.CodeDataLoss, "version %d of the rule set %q cannot be read: %s", number, name, textOf(err))
	}
	return files, archived.GetVersion(), nil
}

func (h handler) GetRuleSetHistory(ctx context.Context, request *posternv1.GetRuleSetHistoryRequest) (*posternv1.GetRuleSetHistoryResponse, error) {
	set, policy, err := h.find(ctx, request.GetName(), request.GetMinRevision())
	if err != nil {
		return nil, err
	}
	response := &posternv1.GetRuleSetHistoryResponse{
		RuleSet: h.summary(set), Versions: []*posternv1.RuleSetVersion{set.Live.Version}, Revision: policy.Revision,
	}
	if !set.Mounted {
		for _, archived := range guard.Archived(policy.Catalog, set.Name) {
			response.Versions = append(response.Versions, archived.GetVersion())
		}
	}
	return response, nil
}

func admitList(_ context.Context, _ *posternv1.ListRuleSetsRequest, authz *resolver.AuthzContext) error {
	authz.SetResources(admin.Everywhere(guard.RuleSetKind, admin.Read))
	return nil
}

func (h handler) ListRuleSets(ctx context.Context, request *posternv1.ListRuleSetsRequest) (*posternv1.ListRuleSetsResponse, error) {
	cursor, err := paging.Page{Size: int(request.GetPageSize()), Token: request.GetPageToken()}.Open("rule sets")
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	policy, err := h.Engine.Snapshot(ctx, request.GetMinRevision())
	if err != nil {
		return nil, err
	}
	page, next := paging.Take(cursor, api.ListView(ctx, policy).ReadableRuleSets(cursor.After), func(name string) string { return name })
	response := &posternv1.ListRuleSetsResponse{NextPageToken: next, Revision: policy.Revision}
	for _, name := range page {
		response.RuleSets = append(response.RuleSets, h.summary(guard.RuleSetOf(policy.Policies, name)))
	}
	return response, nil
}

func (h handler) summary(set *guard.RuleSet) *posternv1.RuleSetSummary {
	summary := summaryOf(set)
	summary.ReloadError = textOf(h.reloadErr(set.Name))
	return summary
}

package inspection

import (
	"context"
	"slices"

	"github.com/postern-authz/postern/casbin"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

const (
	maxReloadErrorBytes = 64 << 10
	maxRuleSets         = 1000
)

func (h *handler) GetStatus(ctx context.Context, _ *posternv1.GetStatusRequest) (*posternv1.GetStatusResponse, error) {
	view, caller, reloadErr := api.ListView(ctx, h.Live.Snapshot()), api.Caller(ctx), h.ReloadErr()
	status := &posternv1.GetStatusResponse{
		Caller: caller.Name(), CallerRoles: caller.Roles, Revision: view.Revision, GuardDigest: view.Guard.Digest(),
		Stored: h.Replica != nil, BuiltinRules: view.Guard == casbin.Builtin(), Shadowed: h.Shadowed, ReloadFailed: reloadErr != nil,
	}
	for _, kind := range models.Kinds {
		if count, readable := countReadable(view, kind); readable {
			status.Kinds = append(status.Kinds, &posternv1.GetStatusResponse_Kind{Name: kind.Name, Count: count})
		}
	}
	for name := range view.ReadableRuleSets("") {
		if len(status.GetRuleSets()) == maxRuleSets {
			break
		}
		status.RuleSets = append(status.RuleSets, name)
	}
	if !view.Allows(readRules) {
		return status, nil
	}
	status.Rules = new(countLines(view.Guard))
	if reloadErr != nil && !slices.ContainsFunc(models.Kinds, func(kind *catalog.Kind) bool { return !readsAll(view, kind) }) {
		text := reloadErr.Error()
		if len(text) > maxReloadErrorBytes {
			text = text[:maxReloadErrorBytes] + "\n(the rest is in the server's log)"
		}
		status.ReloadError = validUTF8(text)
	}
	return status, nil
}

func readsAll(view *admin.View, kind *catalog.Kind) bool {
	return view.Allows(admin.Everywhere(kind, admin.Read))
}

// countReadable reports false if the caller has no right to read any object of the kind.
func countReadable(view *admin.View, kind *catalog.Kind) (count uint64, readable bool) {
	if readsAll(view, kind) {
		return countOf(view.Catalog.Len(kind.Name)), true
	}
	canRead := view.Reader(kind)
	if canRead == nil {
		return 0, false
	}
	for _, object := range view.Catalog.All(kind.Name) {
		if canRead(object) {
			count++
		}
	}
	return count, true
}

func countLines(policy *casbin.Policy) (count uint64) {
	if own := custom.Of(policy); own != nil {
		return countOf(len(own.Rules) + len(own.Links))
	}
	for range policy.Rules() {
		count++
	}
	for range policy.Links() {
		count++
	}
	return count
}

func countOf(length int) uint64 { return uint64(max(length, 0)) }

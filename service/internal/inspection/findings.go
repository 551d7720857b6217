package inspection

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/models"
	"github.com/postern-authz/postern/internal/operator/analysis"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

func (h *handler) ListFindings(ctx context.Context, request *posternv1.ListFindingsRequest) (*posternv1.ListFindingsResponse, error) {
	view := api.ListView(ctx, h.Live.Snapshot())
	findings, version := h.findings(view), view.Guard.Digest()+" "+strconv.FormatUint(view.Revision, 10)
	if name := request.GetRuleSet(); name != "" {
		set := guard.RuleSetOf(view.Policies, name)
		if set == nil {
			_, err := rulesOf(view.Snapshot, name)
			return nil, err
		}
		findings, version = h.ruleSetFindings(set), set.Live.Version.GetChecksum()
	}
	page, next, total, err := pageOf(findings, cmp.Or(request.GetPageSize(), defaultPageSize), request.GetPageToken(), "findings", version)
	if err != nil {
		return nil, err
	}
	response := &posternv1.ListFindingsResponse{NextPageToken: next, Total: total}
	for _, finding := range page {
		response.Findings = append(response.Findings, &posternv1.ListFindingsResponse_Finding{
			Check: string(finding.Check), Severity: string(finding.Severity), Source: sourceOf(finding.File, finding.Line),
			Message: validUTF8(finding.Message), Fix: validUTF8(finding.Fix),
		})
	}
	return response, nil
}

func (h *handler) ruleSetFindings(set *guard.RuleSet) iter.Seq[*analysis.Finding] {
	findings := analysis.LoadFindings(set.Live.Err)
	if set.Live.Err == nil {
		findings = h.ruleFindings.get(set.Live.Policy, analysis.LintRules)
	}
	return func(yield func(*analysis.Finding) bool) {
		for i := range findings {
			if !yield(&findings[i]) {
				return
			}
		}
	}
}

// findings yields the findings that the caller may read: those about rules, then those about objects.
func (h *handler) findings(view *admin.View) iter.Seq[*analysis.Finding] {
	return func(yield func(*analysis.Finding) bool) {
		if view.Allows(readRules) {
			findings := h.ruleFindings.get(view.Guard, analysis.LintRules)
			for i := range findings {
				if !yield(&findings[i]) {
					return
				}
			}
		}
		readers := map[string]func(proto.Message) bool{}
		for _, kind := range models.Kinds {
			if canRead := view.Reader(kind); canRead != nil {
				readers[kind.Name] = canRead
			}
		}
		if len(readers) == 0 {
			return
		}
		isHidden := func(id catalog.ID) bool {
			object, found := view.Catalog.Get(id)
			return !found || readers[id.Kind] == nil || !readers[id.Kind](object)
		}
		findings := h.objectFindings.get(view.Snapshot, h.lintObjects)
		for i := range findings {
			if !slices.ContainsFunc(findings[i].Objects, isHidden) && !yield(&findings[i].Finding) {
				return
			}
		}
	}
}

func (h *handler) lintObjects(snapshot *snapshot.Snapshot) []analysis.ObjectFinding {
	if h.Replica != nil {
		return analysis.LintObjects(snapshot, analysis.StoredWarnings(snapshot))
	}
	return analysis.LintObjects(snapshot, snapshot.Warnings)
}

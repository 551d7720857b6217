package followers

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/interceptor"
	"github.com/postern-authz/postern/internal/engine/paging"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/store"
)

// A page ends after so many followers, or once it has so many bytes.
const (
	pageSize  = 100
	pageBytes = 2 << 20
)

func (h *handler) ListFollowers(ctx context.Context, request *posternv1.ListFollowersRequest) (*posternv1.ListFollowersResponse, error) {
	filter, name := interceptor.Filter(ctx), request.GetRuleSet()
	if name != "" {
		if err := checkName(name); err != nil {
			return nil, err
		}
	}
	cursor, err := paging.Page{Token: request.GetPageToken()}.Open("followers", name)
	if err != nil {
		return nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	query := store.ReportQuery{Limit: pageSize + 1, WithMethods: request.GetWithMethods(), Wanted: func(set string) bool {
		return (name == "" || name == set) && filter.Allows(map[string]string{"name": set})
	}}
	query.AfterSet, query.AfterKey, _ = strings.Cut(cursor.After, " ")
	reports, more, err := h.readPage(ctx, query)
	if err != nil {
		return nil, h.storeError(ctx, err)
	}
	// This comes second, so that no report is of a version that the replica has yet to see.
	if err := h.syncs.sync(ctx); err != nil {
		return nil, h.storeError(ctx, err)
	}
	response, policies := new(posternv1.ListFollowersResponse), h.Live.Snapshot().Policies
	for _, report := range reports {
		follower, err := followerOf(report, guard.RuleSetOf(policies, report.RuleSet))
		if err != nil {
			return nil, err
		}
		response.Followers = append(response.Followers, follower)
	}
	if more {
		last := reports[len(reports)-1]
		response.NextPageToken = cursor.TokenAfter(last.RuleSet + " " + last.Key)
	}
	return response, nil
}

func (h *handler) readPage(ctx context.Context, query store.ReportQuery) (reports []store.Report, more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	size := 0
	err = h.reports.List(ctx, query, func(report store.Report) bool {
		more = len(reports) == pageSize || size >= pageBytes
		if !more {
			reports = append(reports, report)
			size += len(report.Principal) + len(report.Body) + len(report.Methods)
		}
		return !more
	})
	return reports, more, err
}

// followerOf takes nil for a set that has been deleted.
func followerOf(stored store.Report, set *guard.RuleSet) (*posternv1.Follower, error) {
	report := new(posternv1.FollowerReport)
	if err := proto.Unmarshal(slices.Concat(stored.Body, stored.Methods), report); err != nil {
		return nil, connect.NewError(connect.CodeInternal, fmt.Errorf("the stored report of the follower %q is damaged: %w", stored.ID, err))
	}
	current := set != nil && report.GetLive().GetChecksum() == set.Live.Version.GetChecksum() &&
		report.GetShadow().GetChecksum() == shadowVersion(set).GetChecksum()
	return &posternv1.Follower{
		RuleSet: stored.RuleSet, Id: stored.ID, Principal: stored.Principal, Report: report,
		ReportTime: timestamppb.New(stored.Time), Connected: stored.Connected, Behind: !current,
	}, nil
}

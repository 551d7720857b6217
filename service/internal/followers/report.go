package followers

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/policy/store"
	"github.com/postern-authz/postern/service/internal/api"
)

const (
	// maxBodyBytes is for a report without its methods.
	maxBodyBytes    = 16 << 10
	maxMethodsBytes = 1 << 20
	// reportsPerSecond is for each principal, on each replica.
	reportsPerSecond = 100
	sweepInterval    = 5 * time.Minute
)

var reportLimits = store.FollowerLimits{
	PerSet:       store.Quota{Reports: 10_000, Bytes: 256 << 20},
	PerPrincipal: store.Quota{Reports: 2000, Bytes: 64 << 20},
	Retention:    time.Hour,
}

func (h *handler) Report(ctx context.Context, request *posternv1.ReportRequest) (*posternv1.ReportResponse, error) {
	err := h.report(ctx, request)
	h.metrics.countReport(ctx, err)
	if err != nil {
		return nil, err
	}
	return new(posternv1.ReportResponse), nil
}

func (h *handler) report(ctx context.Context, request *posternv1.ReportRequest) (err error) {
	name, id := request.GetRuleSet(), request.GetFollowerId()
	if err := checkName(name); err != nil {
		return err
	}
	report := store.Report{Key: keyOf(ctx, name, id), RuleSet: name, Principal: api.Caller(ctx).Name(), ID: id}
	if !h.reportRate.allows(report.Principal, time.Now()) {
		return exhausted("the caller is past the limit of %d reports a second", reportsPerSecond)
	}
	h.reportRate.charge(report.Principal, 1, time.Now())
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	if request.GetClosing() {
		return h.storeError(ctx, h.reports.Delete(ctx, name, report.Key))
	}
	report.Body, report.Methods, err = encodeReport(request.GetReport())
	if err != nil {
		return err
	}
	if err := h.checkExists(ctx, name); err != nil {
		return err
	}
	err = h.reports.Put(ctx, report)
	if errors.Is(err, store.ErrFull) {
		own, all := reportLimits.PerPrincipal, reportLimits.PerSet
		return exhausted("a rule set keeps up to %d reports in %d MiB for each principal, and %d in %d MiB in all", own.Reports, own.Bytes>>20, all.Reports, all.Bytes>>20)
	}
	return h.storeError(ctx, err)
}

// checkExists keeps a right on many names from filling the store with reports on sets that are not there.
func (h *handler) checkExists(ctx context.Context, name string) error {
	exists := func() bool { return guard.RuleSetOf(h.Live.Snapshot().Policies, name) != nil }
	if exists() {
		return nil
	}
	if err := h.syncs.sync(ctx); err != nil || exists() {
		return h.storeError(ctx, err)
	}
	return notFound(name)
}

// encodeReport returns a report as two messages, which together decode as one.
func encodeReport(report *posternv1.FollowerReport) (body, methods []byte, err error) {
	methods, err = proto.Marshal(&posternv1.FollowerReport{Methods: report.GetMethods()})
	if err != nil {
		return nil, nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	if len(methods) > maxMethodsBytes {
		return nil, nil, exhausted("the report's methods take %d bytes, past the limit of %d", len(methods), maxMethodsBytes)
	}
	rest := proto.CloneOf(report)
	rest.Methods = nil
	body, err = proto.Marshal(rest)
	if err != nil {
		return nil, nil, connect.NewError(connect.CodeInvalidArgument, err)
	}
	if len(body) > maxBodyBytes {
		return nil, nil, exhausted("the report takes %d bytes without its methods, past the limit of %d", len(body), maxBodyBytes)
	}
	return body, methods, nil
}

// sweep drops expired reports until ctx ends.
func (h *handler) sweep(ctx context.Context) {
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		bounded, cancel := context.WithTimeout(ctx, time.Minute)
		err := h.reports.Sweep(bounded)
		cancel()
		if err != nil && ctx.Err() == nil {
			h.Logger.WarnContext(ctx, "followers' expired reports stay until the next sweep", "error", err)
		}
	}
}

func exhausted(format string, args ...any) error {
	return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf(format, args...))
}

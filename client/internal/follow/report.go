package follow

import (
	"context"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// The limits of a report's texts.
const (
	MaxNameBytes  = 200
	maxErrorBytes = 1000
)

// keepReporting sends a report on each connection, and whenever it would differ from the last.
func (f *Follower) keepReporting(ctx context.Context, stop <-chan struct{}) {
	ticker := time.NewTicker(f.config.Timing.Report)
	defer ticker.Stop()
	var (
		sent    *posternv1.FollowerReport
		streams int
		failing bool
	)
	for {
		select {
		case <-stop:
			return
		case <-ticker.C:
			f.logLosses(ctx)
		case <-f.reportDue:
			// Changes come in bursts, as when a program builds its handlers.
			if !sleep(f.config.Timing.Settle, stop) {
				continue
			}
		}
		health, report := f.readHealth(), f.report()
		if !health.connected || (health.streams == streams && proto.Equal(report, sent)) {
			continue
		}
		err := f.sendReport(ctx, report, false)
		if err != nil && !failing {
			f.config.Logger.WarnContext(ctx, "the follower's report was not sent; trying again", "error", err)
		}
		sent, streams, failing = report, health.streams, err != nil
		if failing {
			sent = nil
		}
	}
}

// logLosses logs how many records were lost since it last did.
func (f *Follower) logLosses(ctx context.Context) {
	lost := f.records.lost.Load()
	if logged := f.lossesLogged.Swap(lost); lost > logged {
		f.config.Logger.WarnContext(ctx, "audit records did not reach the server, and are only in the local log", "records", lost-logged)
	}
}

// sendLastReport takes the follower off the server's list. If it fails, the entry lapses there.
func (f *Follower) sendLastReport(ctx context.Context) {
	if f.readHealth().streams > 0 {
		_ = f.sendReport(ctx, f.report(), true)
	}
}

func (f *Follower) sendReport(ctx context.Context, report *posternv1.FollowerReport, closing bool) error {
	ctx, cancel := context.WithTimeout(ctx, f.config.Timing.Call)
	defer cancel()
	_, err := f.server().Client.Report(ctx, &posternv1.ReportRequest{RuleSet: f.config.RuleSet, FollowerId: f.id, Report: report, Closing: closing})
	return err
}

func (f *Follower) report() *posternv1.FollowerReport {
	state := f.state.Load()
	report := &posternv1.FollowerReport{Name: f.config.Name, Live: state.live.getVersion(), LostRecords: f.records.lost.Load()}
	report.Methods, report.HasOtherRequests = f.guards.requests()
	if shadow := state.shadow; shadow != nil {
		report.Shadow = shadow.rules.version
		// In this order there are never more disagreements than decisions.
		report.ShadowDisagreements = shadow.counts.disagreements.Load()
		report.ShadowDecisions = shadow.counts.decisions.Load()
	}
	if err := f.readHealth().versionErr; err != nil {
		report.Error = Truncate(err.Error(), maxErrorBytes)
	}
	return report
}

// Truncate returns valid UTF-8 of at most limit bytes.
func Truncate(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}

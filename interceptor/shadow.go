package interceptor

import (
	"context"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
)

// WithShadow has a candidate policy decide every request too. Where it gives the
// other answer, the audit record says so and a metric counts it. The caller
// always gets the live policy's answer. Of a list, only its admission is compared.
func WithShadow(candidate casbin.Source) Option {
	return optionFunc(func(s *settings) { s.shadow = candidate })
}

// addShadow adds the candidate's decision to a record, if it differs from the live one.
func (g *Guard) addShadow(ctx context.Context, target target, request Request, record *audit.Record) {
	if g.shadow == nil {
		return
	}
	defer func() {
		if cause := recover(); cause != nil {
			g.logger.ErrorContext(ctx, "the shadow policy panicked", "cause", cause)
		}
	}()
	candidate := backend{Version: g.shadow.Current()}
	if customOf(candidate.Policy).ReadsClaims() {
		g.recordClaims(&record.Subject, request.Caller)
	}
	verdict, _ := candidate.decide(ctx, target, request)
	if !verdict.SameOutcome(record.Decision) {
		record.Shadow = &audit.Shadow{Decision: verdict, GuardDigest: candidate.Policy.Digest()}
	}
}

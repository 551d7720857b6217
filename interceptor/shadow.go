package interceptor

import (
	"context"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
)

// WithShadow has a candidate policy decide every request too. Where it gives the
// other answer, the audit record says so and a metric counts it. The caller
// always gets the live policy's answer. Of a list, only its admission is compared.
func WithShadow(candidate casbin.Source) Option {
	return optionFunc(func(s *settings) { s.shadow = candidate })
}

// shadowDiff returns the candidate's decision if it differs from the live one.
func (g *Guard) shadowDiff(ctx context.Context, target target, request Request, live decision.Decision) *audit.Shadow {
	if g.shadow == nil {
		return nil
	}
	defer func() {
		if cause := recover(); cause != nil {
			g.logger.ErrorContext(ctx, "the shadow policy panicked", "cause", cause)
		}
	}()
	candidate := backend{Version: g.shadow.Current()}
	verdict, _ := candidate.decide(ctx, target, request)
	if !verdict.SameOutcome(live) {
		return &audit.Shadow{Decision: verdict, GuardDigest: candidate.Policy.Digest()}
	}
	return nil
}

package guard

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

// addShadow has the candidates decide: the shadow of a followed set, and that of [WithShadow].
// If both disagree with the live decision, the record shows the second.
func (g *Guard) addShadow(ctx context.Context, live backend, target target, request Request, record *audit.Record) {
	if g.shadow == nil && g.follower == nil {
		return
	}
	defer func() {
		if cause := recover(); cause != nil {
			g.logger.ErrorContext(ctx, "the shadow policy panicked", "cause", cause)
		}
	}()
	if g.follower != nil {
		if shadow := g.follower.ShadowOf(live.Policy); shadow != nil {
			shadow.Count(g.compare(ctx, shadow, target, request, record))
		}
	}
	if g.shadow != nil {
		g.compare(ctx, g.shadow, target, request, record)
	}
}

// compare adds a candidate's decision to a record, if it differs from the live one.
func (g *Guard) compare(ctx context.Context, source casbin.Source, target target, request Request, record *audit.Record) (disagrees bool) {
	candidate := backend{Version: source.Current()}
	if customOf(candidate.Policy).ReadsClaims() {
		g.recordClaims(&record.Subject, request.Caller)
	}
	verdict, _ := candidate.decide(ctx, target, request)
	if verdict.SameOutcome(record.Decision) {
		return false
	}
	record.Shadow = &audit.Shadow{Decision: verdict, GuardDigest: candidate.Policy.Digest()}
	return true
}

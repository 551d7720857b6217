package engine

import (
	"errors"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/partial"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/abac"
)

// addPartial returns the subject that attribute decisions take in place of one whose
// claims were refused, or nil if the fault is of another kind. The token may be empty.
func (b *batch) addPartial(refusal error, token string) *model.Subject {
	read, ok := errors.AsType[*partial.Error](refusal)
	if !ok {
		return nil
	}
	subject := model.Subject{Principal: read.Principal, ClientID: read.ClientID, Given: read.Claims}
	named := read.Names == nil || b.nameWithoutEmptySub(&subject)
	// Without a name, the claims that are stored about the subject cannot be found.
	subject.Unread = &model.Unread{Cause: refusal.Error(), Incomplete: read.Omitted || (!named && !b.directory.IsEmpty())}
	return b.addVerified(subject, token)
}

// nameWithoutEmptySub names a subject as if an empty `sub` were absent, and reports whether it could.
func (b *batch) nameWithoutEmptySub(subject *model.Subject) bool {
	fields := maps.Clone(subject.Given.GetFields())
	if text, isText := fields["sub"].GetKind().(*structpb.Value_StringValue); !model.IsAbsent(fields["sub"]) && (!isText || text.StringValue != "") {
		return false
	}
	delete(fields, "sub")
	principal, err := b.config.Verifier.Claims(&structpb.Struct{Fields: fields})
	if err == nil {
		subject.Principal, subject.ClientID = principal.Name(), principal.ClientID
	} else if read, ok := errors.AsType[*partial.Error](err); ok && read.Names == nil {
		subject.Principal, subject.ClientID = read.Principal, read.ClientID
	} else {
		return false
	}
	return true
}

// decideChain also returns the subjects on which the verdict rests, which are those to record.
func (r *callRun) decideChain(item *Item, chain []*model.Subject, question *model.Question, resource *model.Resource) (decision.Decision, []*model.Subject) {
	isPartial := func(subject *model.Subject) bool { return subject.Partial != nil }
	if resource.Model != abac.Name || !slices.ContainsFunc(chain, isPartial) {
		return decide(r.policy, item.match, chain, question, resource), chain
	}
	taken := make([]*model.Subject, len(chain))
	for i, subject := range chain {
		taken[i] = subject.ForAttributes()
	}
	verdict := decide(r.policy, item.match, taken, question, resource)
	if verdict.Code == decision.InvalidSubject {
		return verdict, chain // A record does not say what was unread, so a replay must find the subject refused.
	}
	return verdict, taken
}

package engine

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/identity"
	"github.com/postern-authz/postern/internal/engine/snapshot"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/directory"
)

// Resolve returns the snapshot for a call, and the subjects of all its chains, in order.
// It serves the doors that report on subjects, such as entitlements, and decides nothing.
func (e *Engine) Resolve(ctx context.Context, call *Call) (*snapshot.Snapshot, []*model.Subject, error) {
	entities, chains, err := e.prepare(ctx, call)
	if err != nil {
		return nil, nil, err
	}
	return entities.policy, slices.Concat(chains...), nil
}

// prepare does all the I/O of a call, so that deciding needs none. It returns the chains of all items, in order.
func (e *Engine) prepare(ctx context.Context, call *Call) (*batch, [][]*model.Subject, error) {
	if err := e.CheckLimits(call); err != nil {
		return nil, nil, err
	}
	policy, err := e.Snapshot(ctx, call.MinRevision)
	if err != nil {
		return nil, nil, err
	}
	entities := e.newBatch(policy)
	chains := make([][]*model.Subject, 0, len(call.Items))
	for i := range call.Items {
		for _, chain := range call.Items[i].Chains {
			chains = append(chains, entities.addChain(ctx, chain))
		}
	}
	return entities, chains, entities.finish(ctx)
}

func (e *Engine) resolveChain(ctx context.Context, policy *snapshot.Snapshot, chain Chain) ([]*model.Subject, error) {
	entities := e.newBatch(policy)
	subjects := entities.addChain(ctx, chain)
	return subjects, entities.finish(ctx)
}

// batch gathers the entities of one call, so that a remote server is asked about them together.
type batch struct {
	config *Config
	policy *snapshot.Snapshot
	// directory is empty if a remote server stands in for it.
	directory    directory.Directory
	subjects     map[Entity]*model.Subject
	lookups      []lookup
	afterLookups []func()
	// members has the subjects of each token whose chain has several.
	members map[*model.Subject][]*model.Subject
	// pastLimit fails the whole call, where any other fault denies one entity.
	pastLimit error
}

func (e *Engine) newBatch(policy *snapshot.Snapshot) *batch {
	entities := &batch{config: &e.config, policy: policy, directory: policy.Directory, subjects: map[Entity]*model.Subject{}}
	if e.config.Remote != nil {
		entities.directory = directory.Empty
	}
	return entities
}

func (b *batch) addChain(ctx context.Context, chain Chain) []*model.Subject {
	subjects := make([]*model.Subject, 0, len(chain))
	for _, member := range chain {
		if member != nil {
			subjects = append(subjects, b.add(ctx, member))
		}
	}
	return subjects
}

func (b *batch) add(ctx context.Context, member Entity) *model.Subject {
	subject, known := b.subjects[member]
	if !known {
		subject = member.addTo(ctx, b)
		b.subjects[member] = subject
	}
	return subject
}

// addClaims takes what the verifier made of a token or, if that is empty, of claims.
func (b *batch) addClaims(token string, principal *identity.Principal, err error) *model.Subject {
	switch {
	case errors.Is(err, identity.ErrUnavailable):
		return model.Refused(decision.Error, err.Error())
	case err != nil:
		b.pastLimit = cmp.Or(b.pastLimit, TokenLimitError(err))
		refused := model.Refused(decision.InvalidSubject, err.Error())
		refused.Partial = b.addPartial(err, token)
		return refused
	}
	return b.addVerified(model.Subject{Principal: principal.Name(), ClientID: principal.ClientID, Roles: principal.Roles, Given: principal.Claims}, token)
}

func (b *batch) addVerified(subject model.Subject, token string) *model.Subject {
	return b.lookUp(lookup{subject: directory.ResolveClaims(b.directory, subject), claims: subject.Given, token: token})
}

// lookUp leaves a subject for the remote server to complete, if there is one.
func (b *batch) lookUp(pending lookup) *model.Subject {
	if b.config.Remote != nil && pending.subject.Refusal == nil {
		b.lookups = append(b.lookups, pending)
	}
	return pending.subject
}

// finish completes the subjects.
func (b *batch) finish(ctx context.Context) error {
	if b.pastLimit != nil {
		return b.pastLimit
	}
	if len(b.lookups) > 0 {
		b.askRemote(ctx)
	}
	for _, complete := range b.afterLookups {
		complete()
	}
	return nil
}

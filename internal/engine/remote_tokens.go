package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/gen/entity"
	entityresolutionv2 "github.com/postern-authz/postern/gen/entityresolution/v2"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/internal/model"
)

// exchangeTokens replaces the lookup of each token by those of the subjects in its chain.
// Only the remote server knows which claim names a user in its directory.
func (b *batch) exchangeTokens(ctx context.Context) {
	var tokens, others []lookup
	for _, pending := range b.lookups {
		if pending.token != "" {
			tokens = append(tokens, pending)
		} else {
			others = append(others, pending)
		}
	}
	b.lookups = others
	for some := range slices.Chunk(tokens, b.config.Limits.RequestsPerCall) {
		chains, err := b.fetchChains(ctx, some)
		if connect.CodeOf(err) == connect.CodeUnimplemented {
			b.lookups = append(b.lookups, some...) // They go as their claims.
			continue
		}
		for i, asked := range some {
			cause := err
			if cause == nil {
				cause = b.followChain(asked, chains[strconv.Itoa(i)])
			}
			if cause != nil {
				asked.subject.Refusal = unresolved(cause)
			}
		}
	}
}

func (b *batch) fetchChains(ctx context.Context, tokens []lookup) (map[string][]*entity.EntityChain, error) {
	request := new(entityresolutionv2.CreateEntityChainsFromTokensRequest)
	for i, asked := range tokens {
		request.Tokens = append(request.Tokens, &entity.Token{EphemeralId: strconv.Itoa(i), Jwt: asked.token})
	}
	response, err := b.config.Remote.CreateEntityChainsFromTokens(ctx, request)
	chains := map[string][]*entity.EntityChain{}
	for _, chain := range response.GetEntityChains() {
		chains[chain.GetEphemeralId()] = append(chains[chain.GetEphemeralId()], chain)
	}
	return chains, err
}

// followChain adds a lookup for each subject in a token's chain.
func (b *batch) followChain(asked lookup, chains []*entity.EntityChain) error {
	if len(chains) != 1 {
		return fmt.Errorf("the server gave %d chains for one token", len(chains))
	}
	members := slices.DeleteFunc(chains[0].GetEntities(), func(member *entity.Entity) bool {
		return member.GetCategory() == entity.Entity_CATEGORY_ENVIRONMENT
	})
	err := limits.Check(len(members), b.config.Limits.EntitiesPerChain, "entities per chain")
	for _, member := range members {
		err = cmp.Or(err, b.checkMember(asked, member))
		if member.GetEntityType() == nil && len(members) > 1 {
			return errors.New("an entity in the token's chain names nobody")
		}
	}
	switch {
	case err != nil:
		return err
	case len(members) == 0:
		return errors.New("the token's chain has no subject entity")
	case len(members) == 1:
		// Another Postern names nobody if the token is not for its own audience. It takes the claims.
		if members[0].GetEntityType() != nil {
			asked.member = members[0]
		}
		b.lookups = append(b.lookups, asked)
		return nil
	}
	// Each must be allowed alone, so one subject cannot stand for them all.
	subjects := make([]*model.Subject, len(members))
	for i, member := range members {
		subjects[i] = asked.subject.Assuming(nil, nil)
		b.lookups = append(b.lookups, lookup{subject: subjects[i], claims: asked.claims, member: member})
	}
	if b.members == nil {
		b.members = map[*model.Subject][]*model.Subject{}
	}
	b.members[asked.subject] = subjects
	asked.subject.Refusal = &model.Refusal{Code: decision.Error, Detail: "the token's chain has several subjects, which only a decision on the token itself can take"}
	return nil
}

// checkMember keeps a partner's alice from being taken for ours. OpenTDF's resolver
// reads a user name from any token, and looks it up in the one directory that it has.
func (b *batch) checkMember(asked lookup, member *entity.Entity) error {
	issuer := asked.claims.GetFields()["iss"].GetStringValue()
	if issuer == b.config.Verifier.Status()[0].URL {
		return nil
	}
	var name string
	switch form := member.GetEntityType().(type) {
	case nil, *entity.Entity_Claims:
		return nil
	case *entity.Entity_UserName:
		name = "user:" + form.UserName
	case *entity.Entity_ClientId:
		name = "client:" + form.ClientId
	case *entity.Entity_EmailAddress:
		name = form.EmailAddress
	case *entity.Entity_Principal:
		name = form.Principal
	}
	if name != asked.subject.Principal {
		return fmt.Errorf("the server takes %q, of the issuer %q, for %q; only the first issuer's tokens may go by another name", asked.subject.Principal, issuer, name)
	}
	return nil
}

// withMembers replaces each token whose chain has several subjects by those subjects.
func (b *batch) withMembers(chain []*model.Subject) []*model.Subject {
	if b.members == nil {
		return chain
	}
	var all []*model.Subject
	for _, subject := range chain {
		if members, several := b.members[subject]; several {
			all = append(all, members...)
		} else {
			all = append(all, subject)
		}
	}
	return all
}

package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/gen/entity"
	entityresolutionv2 "github.com/postern-authz/postern/gen/entityresolution/v2"
	"github.com/postern-authz/postern/internal/lib/partial"
	"github.com/postern-authz/postern/internal/model"
)

const remoteTimeout = 5 * time.Second

// lookup is an entity to ask the remote server about: as a member of a token's
// chain, by claims, by address, or else by its principal.
type lookup struct {
	subject *model.Subject
	email   string
	claims  *structpb.Struct
	// token, if set, is verified, and claims are its own.
	token  string
	member *entity.Entity
}

// askRemote completes the entities. One that gets no usable answer
// is refused: taking it as having no claims would satisfy every NOT_IN.
func (b *batch) askRemote(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, remoteTimeout)
	defer cancel()
	for _, lookup := range b.lookups {
		lookup.subject.Origin = model.Origin{Form: audit.ByResolver}
	}
	b.exchangeTokens(ctx)
	if len(b.lookups) == 0 {
		return
	}
	answers, err := b.fetch(ctx)
	for i, lookup := range b.lookups {
		cause := err
		if cause == nil {
			cause = b.complete(lookup, answers[strconv.Itoa(i)])
		}
		if cause != nil {
			lookup.subject.Refusal = unresolved(cause)
		}
	}
}

func unresolved(cause error) *model.Refusal {
	return &model.Refusal{Code: decision.Error, Detail: fmt.Sprintf("entity resolution failed: %.500s", cause)}
}

func (b *batch) fetch(ctx context.Context) (map[string][]*entityresolutionv2.EntityRepresentation, error) {
	request := &entityresolutionv2.ResolveEntitiesRequest{Entities: make([]*entity.Entity, len(b.lookups))}
	for i, lookup := range b.lookups {
		named, err := lookup.message()
		if err != nil {
			return nil, err
		}
		named.EphemeralId, named.Category = strconv.Itoa(i), entity.Entity_CATEGORY_SUBJECT
		request.Entities[i] = named
	}
	response, err := b.config.Remote.ResolveEntities(ctx, request)
	answers := map[string][]*entityresolutionv2.EntityRepresentation{}
	for _, answer := range response.GetEntityRepresentations() {
		answers[answer.GetOriginalId()] = append(answers[answer.GetOriginalId()], answer)
	}
	return answers, err
}

// message prefers the forms that OpenTDF's own resolver knows.
func (l lookup) message() (*entity.Entity, error) {
	kind, id, _ := strings.Cut(l.subject.Principal, ":")
	switch {
	case l.member != nil:
		return l.member, nil
	case l.claims != nil:
		packed, err := anypb.New(l.claims)
		return &entity.Entity{EntityType: &entity.Entity_Claims{Claims: packed}}, err
	case l.email != "":
		return &entity.Entity{EntityType: &entity.Entity_EmailAddress{EmailAddress: l.email}}, nil
	case kind == "user":
		return &entity.Entity{EntityType: &entity.Entity_UserName{UserName: id}}, nil
	case kind == "client":
		return &entity.Entity{EntityType: &entity.Entity_ClientId{ClientId: id}}, nil
	default:
		return &entity.Entity{EntityType: &entity.Entity_Principal{Principal: l.subject.Principal}}, nil
	}
}

func (b *batch) complete(asked lookup, answers []*entityresolutionv2.EntityRepresentation) error {
	if len(answers) != 1 {
		return fmt.Errorf("the server gave %d answers for one entity", len(answers))
	}
	resolved, answer := asked.subject, answers[0]
	// Another Postern refuses unread claims as this one does, but gives their properties.
	if reason := answer.GetReason(); reason.GetCode() != "" && (resolved.Unread == nil || len(answer.GetAdditionalProps()) == 0) {
		return fmt.Errorf("%s: %s", reason.GetCode(), reason.GetDetail())
	}
	// Only an address leaves open who is meant. A server that reads a token as
	// someone else, say without its issuer's prefix, would lend it their roles.
	if named := answer.GetPrincipal(); named != "" && asked.email != "" {
		resolved.Principal = named
	} else if named != "" && named != resolved.Principal {
		return fmt.Errorf("the server takes %q for %q; give both servers the same issuers", resolved.Principal, named)
	}
	for _, properties := range answer.GetAdditionalProps() {
		if err := b.config.Limits.CheckNesting("its properties", properties); err != nil {
			return err
		}
	}
	resolved.Roles, resolved.Properties = model.MergeRoles(resolved.Roles, answer.GetRoles()), answer.GetAdditionalProps()
	if answer.GetPrincipal() == "" {
		return b.readRoles(asked)
	}
	return nil
}

// readRoles adds the roles among a subject's properties, which is where a server other than Postern has them.
// The properties need name nobody. If their roles cannot be read, they still serve attribute decisions.
func (b *batch) readRoles(asked lookup) error {
	var (
		resolved = asked.subject
		roles    = [][]string{resolved.Roles}
		unread   error
		omitted  bool
	)
	for _, properties := range resolved.Properties {
		principal, err := b.config.Verifier.Claims(underIssuerOf(asked.claims, properties))
		switch read, isPartial := errors.AsType[*partial.Error](err); {
		case isPartial:
			roles, unread, omitted = append(roles, read.RoleNames), cmp.Or(unread, read.Roles), omitted || read.Omitted
		case err != nil:
			return err
		default:
			roles = append(roles, principal.Roles)
		}
	}
	resolved.Roles = model.MergeRoles(roles...)
	switch {
	case unread == nil:
		return nil
	case resolved.Unread != nil: // It serves nothing else already.
		resolved.Unread = &model.Unread{Cause: resolved.Unread.Cause, Incomplete: resolved.Unread.Incomplete || omitted}
		return nil
	}
	resolved.Partial = resolved.Assuming(nil, nil)
	resolved.Partial.Unread = &model.Unread{Cause: unread.Error(), Incomplete: omitted}
	return unread
}

// underIssuerOf has properties read with the claim names and prefix of the entity's own issuer.
func underIssuerOf(claims, properties *structpb.Struct) *structpb.Struct {
	issuer, ok := claims.GetFields()["iss"]
	if !ok {
		return properties
	}
	fields := map[string]*structpb.Value{}
	maps.Copy(fields, properties.GetFields())
	fields["iss"] = issuer
	return &structpb.Struct{Fields: fields}
}

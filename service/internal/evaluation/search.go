package evaluation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/internal/engine/decide"
	"github.com/postern-authz/postern/service/internal/api"
)

// sought is the part of a question that a search leaves open.
type sought string

const (
	forSubjects  sought = "subject"
	forResources sought = "resource"
	forActions   sought = "action"
)

func (s sought) path() string { return "/access/v1/search/" + string(s) }

// strip leaves only the type of what is sought, so that each result is allowed as it stands.
func (s sought) strip(body object) {
	if s == forActions {
		delete(body.GetFields(), "action")
		return
	}
	members := body.GetFields()[string(s)].GetStructValue().GetFields()
	delete(members, "id")
	delete(members, "properties")
}

// search is a request to one of the three search routes.
type search struct {
	*api.Backend

	sought sought
	base   Base
	// kind is the type of the subjects or resources that are sought.
	kind string
	// Of subject, resource and the question's action, the one that is sought is missing.
	subject  *entity.Entity
	resource decide.Resource
	question decide.Question
	page     page
}

type results struct {
	Page    pageAnswer    `json:"page"`
	Context resultContext `json:"context,omitzero"`
	Results []result      `json:"results"`
}

// resultContext says what is allowed besides the results, which has no name to list.
type resultContext struct {
	Everyone       bool     `json:"everyone,omitempty"`
	Excluded       []result `json:"excluded,omitempty"`
	RegisteredOnly bool     `json:"registered_only,omitempty"`
	UnnamedActions bool     `json:"unnamed_actions,omitempty"`
}

type result struct {
	Type string `json:"type,omitempty"`
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

func (h handler) searchReader(sought sought) func(Base, object) (inquiry, error) {
	return func(base Base, body object) (inquiry, error) {
		if !base.searches(sought) {
			return nil, connect.NewError(connect.CodeUnimplemented, fmt.Errorf("the %s model cannot list %ss; relations and apps can", base.model, sought))
		}
		sought.strip(body)
		d := &decoder{limits: h.Limits}
		asked := d.evaluation(body)
		s := &search{Backend: h.Backend, sought: sought, base: base}
		if sought == forSubjects {
			s.kind = d.requireType("subject", asked.subject)
		} else if d.requireParty("subject", asked.subject); d.fault == nil {
			s.subject = d.subjectFor(base, asked.subject)
		}
		if sought == forActions {
			asked.action = new(action)
		} else {
			d.requireAction(asked.action)
		}
		if sought == forResources {
			s.kind = d.requireType("resource", asked.resource)
		} else if d.requireParty("resource", asked.resource); d.fault == nil {
			s.resource = d.resourceFor(base, asked.resource)
		}
		if d.fault != nil {
			return nil, d.fault
		}
		s.question, s.page = asked.question(), d.page(body, s.subject)
		s.question.Fulfillable = d.fulfillable(base, asked.context)
		return s, d.fault
	}
}

func (s *search) topics(ctx context.Context) []api.Topic {
	return []api.Topic{{Topic: s.base.topic(), Self: api.NamesCaller(ctx, s.subject)}}
}

func (s *search) answer(ctx context.Context, writer http.ResponseWriter) error {
	listing, beyond, err := s.list(ctx)
	if err != nil && !errors.Is(err, decide.ErrUnknown) { // In AuthZEN an unknown type just has no results.
		return api.QueryError(err)
	}
	beyond.Excluded = s.resultsOf(listing.Excluded)
	writeJSON(writer, results{Page: s.page.after(listing), Context: beyond, Results: append([]result{}, s.resultsOf(listing.Names)...)})
	return nil
}

func (s *search) list(ctx context.Context) (listing decide.Listing, beyond resultContext, err error) {
	snapshot := s.Live.Snapshot()
	s.question.Now, s.question.CallerClientID = time.Now(), api.Caller(ctx).ClientID
	if s.sought == forSubjects {
		if strings.Contains(s.kind, "#") {
			return listing, beyond, decide.ErrUnknown // A userset is no subject of an evaluation.
		}
		listing, err = snapshot.ListSubjects(&s.question, s.resource, s.Audience(ctx, snapshot, s.kind), s.page.Page)
		return listing, resultContext{Everyone: listing.Open}, err
	}
	batch := s.Entities.NewBatch(snapshot)
	s.question.Chain = []*decide.Entity{batch.Entity(s.subject)}
	if err := batch.Resolve(ctx); err != nil {
		return listing, beyond, err
	}
	if s.sought == forActions {
		listing, err = snapshot.ListActions(&s.question, s.resource, s.page.Page)
		return listing, resultContext{UnnamedActions: listing.Open}, err
	}
	among := decide.Collection{Model: s.base.model, Tenant: s.base.tenant, Type: s.kind, RegisteredOnly: true}
	listing, err = snapshot.ListResources(&s.question, among, s.page.Page)
	return listing, resultContext{RegisteredOnly: listing.Open}, err
}

func (s *search) resultsOf(names []string) []result {
	var found []result
	for _, name := range names {
		switch {
		case s.sought == forActions:
			found = append(found, result{Name: name})
		case s.sought == forResources && s.base.model == appsModel:
			found = append(found, result{Type: s.kind, ID: name})
		default:
			found = append(found, result{Type: s.kind, ID: strings.TrimPrefix(name, s.kind+":")})
		}
	}
	return found
}

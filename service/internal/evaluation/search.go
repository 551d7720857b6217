package evaluation

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"connectrpc.com/connect"

	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/model/apps"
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
	*engine.Query

	sought sought
	// kind is the type of the subjects or resources that are sought.
	kind string
	page page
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

func (h handler) searchReader(sought sought) reader {
	return func(ctx context.Context, base Base, body object) (translation, error) {
		if !base.searches(sought) {
			return nil, connect.NewError(connect.CodeUnimplemented, fmt.Errorf("the %s model cannot list %ss; relations and apps can", base.model, sought))
		}
		sought.strip(body)
		d := &decoder{limits: h.Limits}
		asked := d.evaluation(body)
		s := &search{Query: &engine.Query{Scope: base.scope()}, sought: sought}
		s.readSubject(d, base, asked.subject)
		if sought == forActions {
			asked.action = new(action)
		} else {
			d.requireAction(asked.action)
		}
		s.readResource(d, base, asked.resource)
		if d.fault != nil {
			return nil, d.fault
		}
		s.page = d.page(body, asked.subject.properties)
		s.Question, s.Page = asked.question(ctx), s.page.Page
		s.Question.Fulfillable = d.fulfillable(base, asked.context)
		return s, d.fault
	}
}

func (s *search) readSubject(d *decoder, base Base, subject *party) {
	if s.sought == forSubjects {
		s.kind = d.requireType("subject", subject)
		return
	}
	d.requireParty("subject", subject)
	if d.fault == nil {
		s.Subject = d.subjectFor(base, subject)
	}
}

func (s *search) readResource(d *decoder, base Base, resource *party) {
	if s.sought == forResources {
		s.kind = d.requireType("resource", resource)
		s.Resource = model.Resource{PolicyScope: s.Scope, Type: s.kind}
		return
	}
	d.requireParty("resource", resource)
	if d.fault == nil {
		s.Resource = d.resourceFor(base, resource)
	}
}

func (s *search) answer(ctx context.Context, from *engine.Engine, writer http.ResponseWriter) error {
	listing, beyond, err := s.list(ctx, from)
	if err != nil && !errors.Is(err, model.ErrUnknown) { // In AuthZEN an unknown type just has no results.
		return err
	}
	beyond.Excluded = s.resultsOf(listing.Excluded)
	writeJSON(writer, results{Page: s.page.after(listing), Context: beyond, Results: append([]result{}, s.resultsOf(listing.Names)...)})
	return nil
}

func (s *search) list(ctx context.Context, from *engine.Engine) (listing engine.Listing, beyond resultContext, err error) {
	switch {
	case s.sought == forResources:
		listing, err = from.ListResources(ctx, s.Query, true)
		beyond.RegisteredOnly = listing.Open
	case s.sought == forActions:
		listing, err = from.ListActions(ctx, s.Query)
		beyond.UnnamedActions = listing.Open
	case !strings.Contains(s.kind, "#"): // A userset is no subject of an evaluation, so it has no results.
		listing, err = from.ListSubjects(ctx, s.Query, s.kind)
		beyond.Everyone = listing.Open
	}
	return listing, beyond, err
}

func (s *search) resultsOf(names []string) []result {
	var found []result
	for _, name := range names {
		switch {
		case s.sought == forActions:
			found = append(found, result{Name: name})
		case s.sought == forResources && s.Scope.Model == apps.Name:
			found = append(found, result{Type: s.kind, ID: name})
		default:
			found = append(found, result{Type: s.kind, ID: strings.TrimPrefix(name, s.kind+":")})
		}
	}
	return found
}

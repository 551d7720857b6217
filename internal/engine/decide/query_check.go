package decide

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/relations"
)

// A query fails where a decision would deny for a fault, as an empty list would
// pass for an answer. Its error matches one of these, and quotes no policy.
var (
	// ErrInvalid is a malformed question, or a subject that is refused.
	ErrInvalid = errors.New("the query is malformed")
	// ErrUnknown is a type or a relation that the relations model lacks.
	ErrUnknown = errors.New("the query names what the model lacks")
	// ErrNotEnumerable is a list that the model cannot give in full.
	ErrNotEnumerable = errors.New("the model cannot enumerate this")
	// ErrUnresolved is a subject that could not be looked up just now.
	ErrUnresolved = errors.New("a subject could not be resolved; try again")
)

type queryError struct {
	kind error
	text string
}

func (e queryError) Error() string { return e.text }
func (e queryError) Unwrap() error { return e.kind }

func faultf(kind error, format string, args ...any) error {
	return queryError{kind, fmt.Sprintf(format, args...)}
}

func faultOf(refusal decision.Decision) error {
	if refusal.Code == decision.Error {
		return ErrUnresolved // The detail can name other servers.
	}
	return faultf(ErrInvalid, "%s: %s", refusal.Code, refusal.Detail)
}

func noRelation(objectType, relation string) error {
	return faultf(ErrUnknown, "the model has no type %.100q with a relation %.100q", objectType, relation)
}

// open binds a page to the question. Of a subject only the name counts, so that a
// list outlasts a token's renewal. The parts are also the key of the read-ahead, so
// they must hold all that the list's candidates depend on.
func (q *Question) open(page Page, list string, resource Resource) (Cursor, error) {
	if resource == nil {
		return Cursor{}, faultf(ErrInvalid, "the resource is of no known kind")
	}
	// A subject that is refused may have lost its name, which is no fault of the token's.
	if refusal, refused := firstRefusal(q.Chain); refused {
		return Cursor{}, faultOf(refusal)
	}
	var record audit.Record
	resource.describe(&record)
	app, _ := resource.(App)
	parts := []string{list, q.Action, record.Tenant, record.ResourceType, fmt.Sprintf("%q %q", record.Resource, q.Fulfillable)}
	for _, input := range []*structpb.Struct{q.Context, q.ActionAttributes, app.GetAttributes()} {
		encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(input)
		if err != nil {
			return Cursor{}, faultf(ErrInvalid, "%v", err)
		}
		parts = append(parts, string(encoded))
	}
	for _, entity := range q.Chain {
		parts = append(parts, entity.Principal, entity.Registered)
	}
	return page.Open(parts...)
}

func (q *Question) checkChain() error {
	if refusal, refused := q.refusal(); refused {
		return faultOf(refusal)
	}
	return nil
}

// checkPrincipals is for a model that knows entities only by their principal.
func (q *Question) checkPrincipals() error {
	if slices.ContainsFunc(q.Chain, func(entity *Entity) bool { return entity.Registered != "" }) {
		return faultf(ErrInvalid, "a registered resource is an entity only in questions about attribute values")
	}
	return q.checkChain()
}

// checkerFor returns the checker of the first subject.
func (s *Snapshot) checkerFor(question *Question) (*relations.Checker, error) {
	if err := question.checkPrincipals(); err != nil {
		return nil, err
	}
	first := question.Chain[0]
	if _, err := s.Relations.Principal(first.Principal); err != nil {
		return nil, faultf(ErrInvalid, "%v", err)
	}
	checker, _ := s.Checker(first)
	if checker == nil {
		return nil, faultf(ErrUnknown, "the model has no subjects of the type %.100q", relations.TypeOf(first.Principal))
	}
	return checker, nil
}

// appsSubjectFor returns the first subject, as a tenant knows it.
func (s *Snapshot) appsSubjectFor(question *Question, tenant string) (*apps.Subject, error) {
	if err := question.checkPrincipals(); err != nil {
		return nil, err
	}
	if question.Chain[0].Principal == "" {
		return nil, faultf(ErrInvalid, "the subject names no principal")
	}
	return s.AppsSubject(question.Chain[0], tenant), nil
}

func checkApp(app App, action string) error {
	switch {
	case app.GetTenant() == "":
		return faultf(ErrInvalid, "the apps model needs a tenant")
	case app.GetName() == "":
		return faultf(ErrInvalid, "the resource needs a name")
	case action == "" || len(action) > maxNameBytes || strings.Contains(action, "*"):
		return faultf(ErrInvalid, "the action must be one name, of at most %d bytes and without a star", maxNameBytes)
	default:
		return nil
	}
}

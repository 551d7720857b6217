package inspection

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/admin"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/service/internal/api"
)

const (
	maxSuggestions = 20
	star           = "*"
)

// The parts of a question.
const (
	partSubject   = posternv1.SuggestRequest_PART_SUBJECT
	partRole      = posternv1.SuggestRequest_PART_ROLE
	partAction    = posternv1.SuggestRequest_PART_ACTION
	partResource  = posternv1.SuggestRequest_PART_RESOURCE
	partDimension = posternv1.SuggestRequest_PART_DIMENSION
	partTenant    = posternv1.SuggestRequest_PART_TENANT
	partType      = posternv1.SuggestRequest_PART_TYPE
)

type modelPart struct {
	model string
	part  posternv1.SuggestRequest_Part
}

// sources has the parts that each model's questions have.
var sources = map[modelPart]func(*suggester){
	{"guard", partSubject}:      (*suggester).guardSubjects,
	{"guard", partRole}:         (*suggester).guardRoles,
	{"guard", partAction}:       (*suggester).guardActions,
	{"guard", partResource}:     (*suggester).guardResources,
	{"guard", partDimension}:    (*suggester).guardDimensions,
	{"abac", partSubject}:       (*suggester).entities,
	{"abac", partAction}:        (*suggester).abacActions,
	{"abac", partResource}:      (*suggester).abacResources,
	{"iam", partSubject}:        (*suggester).iamSubjects,
	{"iam", partAction}:         (*suggester).iamActions,
	{"iam", partResource}:       (*suggester).iamResources,
	{"relations", partSubject}:  (*suggester).relationsSubjects,
	{"relations", partAction}:   (*suggester).relationsActions,
	{"relations", partResource}: (*suggester).relationsResources,
	{"apps", partSubject}:       (*suggester).appsSubjects,
	{"apps", partAction}:        (*suggester).appsActions,
	{"apps", partResource}:      (*suggester).appsResources,
	{"apps", partTenant}:        (*suggester).appsTenants,
	{"apps", partType}:          (*suggester).appsTypes,
}

func (h *handler) Suggest(ctx context.Context, request *posternv1.SuggestRequest) (*posternv1.SuggestResponse, error) {
	s := &suggester{
		view: api.ListView(ctx, h.Live.Snapshot()), search: searchPhrase(request.GetSearch()),
		tenant: request.GetTenant(), resource: strings.TrimSpace(request.GetResource()),
	}
	if source, ok := sources[modelPart{request.GetModel(), request.GetPart()}]; ok {
		source(s)
	}
	return &posternv1.SuggestResponse{Values: first(s.values, maxSuggestions), More: len(s.values) > maxSuggestions}, nil
}

// suggester keeps the first few of the values that it is offered. It scans the
// policy, so that there is no index for a write to outdate.
type suggester struct {
	view             *admin.View
	search           *search
	tenant, resource string

	// values is sorted. It has one more than is returned, if there are more.
	values []string
	// object is the one that is being scanned, if any, and canRead says whether its values may be kept.
	object  proto.Message
	canRead func(proto.Message) bool
}

func (s *suggester) offer(values ...string) {
	for _, value := range values {
		if value == "" || (len(s.values) > maxSuggestions && value >= s.values[maxSuggestions]) || !s.search.finds(value) {
			continue
		}
		// Rights are looked at last, as they cost the most.
		if at, kept := slices.BinarySearch(s.values, value); !kept && (s.object == nil || s.canRead(s.object)) {
			s.values = first(slices.Insert(s.values, at, value), maxSuggestions+1)
		}
	}
}

// offerNames leaves out patterns.
func (s *suggester) offerNames(values ...string) {
	for _, value := range values {
		if !strings.Contains(value, star) {
			s.offer(value)
		}
	}
}

// scan visits the objects of a kind, readable or not, so visit must do nothing
// but offer values. Those of an object that the caller may not read are dropped.
func scan[M proto.Message](s *suggester, kind *catalog.Kind, visit func(M)) {
	if s.canRead = s.view.Reader(kind); s.canRead == nil {
		return
	}
	for _, s.object = range s.view.Catalog.All(kind.Name) {
		if object, ok := s.object.(M); ok {
			visit(object)
		}
	}
	s.object = nil
}

// lookUp returns nil alike for an object that is not there, and one that the caller may not read.
func lookUp[M proto.Message](s *suggester, kind *catalog.Kind, key string) (readable M) {
	if object, found := s.view.Catalog.Get(catalog.ID{Kind: kind.Name, Key: key}); found && s.view.Can(kind, admin.Read, object) {
		readable, _ = object.(M)
	}
	return readable
}

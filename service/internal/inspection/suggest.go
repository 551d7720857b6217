package inspection

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/abac"
	"github.com/postern-authz/postern/internal/model/apps"
	"github.com/postern-authz/postern/internal/model/guard"
	"github.com/postern-authz/postern/internal/model/iam"
	"github.com/postern-authz/postern/internal/model/relations"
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

// partSources holds, for each part of a model's questions, the function that offers its values.
type partSources map[posternv1.SuggestRequest_Part]func(*suggester)

// sources holds each model's sources, by the model's name.
var sources = map[string]partSources{
	guard.Name: {
		partSubject: (*suggester).guardSubjects, partAction: (*suggester).guardActions, partResource: (*suggester).guardResources,
		partRole: (*suggester).guardRoles, partDimension: (*suggester).guardDimensions,
	},
	abac.Name:      {partSubject: (*suggester).entities, partAction: (*suggester).abacActions, partResource: (*suggester).abacResources},
	iam.Name:       {partSubject: (*suggester).iamSubjects, partAction: (*suggester).iamActions, partResource: (*suggester).iamResources},
	relations.Name: {partSubject: (*suggester).relationsSubjects, partAction: (*suggester).relationsActions, partResource: (*suggester).relationsResources},
	apps.Name: {
		partSubject: (*suggester).appsSubjects, partAction: (*suggester).appsActions, partResource: (*suggester).appsResources,
		partTenant: (*suggester).appsTenants, partType: (*suggester).appsTypes,
	},
}

func (h *handler) Suggest(ctx context.Context, request *posternv1.SuggestRequest) (*posternv1.SuggestResponse, error) {
	s := &suggester{
		view: api.ListView(ctx, h.Live.Snapshot()), search: searchPhrase(request.GetSearch()),
		tenant: request.GetTenant(), ruleSet: request.GetRuleSet(), resource: strings.TrimSpace(request.GetResource()),
	}
	if source, ok := sources[request.GetModel()][request.GetPart()]; ok {
		source(s)
	}
	return &posternv1.SuggestResponse{Values: first(s.values, maxSuggestions), More: len(s.values) > maxSuggestions}, nil
}

// suggester keeps the first few of the values that it is offered. It scans the
// policy, so that writes have no index to update.
type suggester struct {
	view                      *admin.View
	search                    search
	tenant, ruleSet, resource string

	// values is sorted. It has one more than is returned, if there are more.
	values []string
	// object is the one that is being scanned, if any, and canRead says whether its values may be kept.
	object  proto.Message
	canRead func(proto.Message) bool
}

func (s *suggester) offer(values ...string) {
	for _, value := range values {
		if value == "" || (len(s.values) > maxSuggestions && value >= s.values[maxSuggestions]) || !s.search.matches(value) {
			continue
		}
		// Rights are checked last, as that is the most expensive test.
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
	s.canRead = s.view.Reader(kind)
	if s.canRead == nil {
		return
	}
	for _, object := range s.view.Catalog.All(kind.Name) {
		s.object = object
		if typed, ok := object.(M); ok {
			visit(typed)
		}
	}
	s.object = nil
}

// lookUp returns nil if the object does not exist or the caller may not read it.
func lookUp[M proto.Message](s *suggester, kind *catalog.Kind, key string) (readable M) {
	if object, found := s.view.Catalog.Get(catalog.ID{Kind: kind.Name, Key: key}); found && s.view.Can(kind, admin.Read, object) {
		readable, _ = object.(M)
	}
	return readable
}

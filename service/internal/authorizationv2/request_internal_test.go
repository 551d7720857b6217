package authorizationv2

import (
	"slices"
	"strings"
	"testing"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/internal/engine"
	"github.com/postern-authz/postern/internal/engine/limits"
	"github.com/postern-authz/postern/service/internal/api"
)

func TestListsPastALimitAreNotTranslated(t *testing.T) {
	t.Parallel()
	bounds := limits.Limits{RequestsPerCall: 2, ResourcesPerRequest: 3}
	multi := &authzv2.GetDecisionMultiResourceRequest{Resources: make([]*authzv2.Resource, 50000)}
	bulk := &authzv2.GetDecisionBulkRequest{DecisionRequests: slices.Repeat([]*authzv2.GetDecisionMultiResourceRequest{multi}, 40000)}
	door := handler{&api.Backend{Limits: bounds}}
	for want, call := range map[string]*engine.Call{
		"50000 is past the limit of 3 resources": door.multiCall(t.Context(), multi),
		"40000 is past the limit of 2 requests":  door.bulkCall(t.Context(), bulk),
	} {
		_, err := engine.New(engine.Config{Limits: bounds}).Decide(t.Context(), call)
		if len(call.Items) != 1 || len(call.Items[0].Resources) != 1 || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %d items and %v, want %q", len(call.Items), err, want)
		}
	}
}

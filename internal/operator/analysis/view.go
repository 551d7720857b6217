package analysis

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/decision"
	"github.com/postern-authz/postern/internal/lib/custom"
	"github.com/postern-authz/postern/internal/lib/source"
)

// view is a policy as a [partition] needs it. Subjects are those of one caller, besides role:unknown.
type view interface {
	// names returns the subjects that the policy names, as it spells them.
	names() []string
	// inherited returns the roles that links give a subject.
	inherited(subject string) []membership
	boxes(subjects []string, steps *stepBudget) []*box
	decide(subjects []string, request region, isPath bool) answer
	// whySample says why the boxes are not exact, or returns "".
	whySample() string
}

func answerOf(d decision.Decision) answer {
	return answer{d.Allowed, Line{source.Position{File: d.File, Line: d.Line}, d.Rule}}
}

func withEveryone(subjects []string) []string { return append(slices.Clip(subjects), custom.Everyone) }

// splitConditions returns the dimensions of a request, and its claims as JSON. Either is nil if there are none.
func splitConditions(request region) (dimensions map[string]string, claims map[string]json.RawMessage) {
	for key, value := range request.conditions {
		name, isClaim := strings.CutPrefix(key, claimAxis)
		switch {
		case !isClaim:
			dimensions = withEntry(dimensions, key, value)
		case json.Valid([]byte(value)):
			claims = withEntry(claims, name, json.RawMessage(value))
		default:
			claims = withEntry(claims, name, json.RawMessage(jsonText(value)))
		}
	}
	return dimensions, claims
}

func withEntry[V any](entries map[string]V, key string, value V) map[string]V {
	if entries == nil {
		entries = map[string]V{}
	}
	entries[key] = value
	return entries
}

func jsonText(text string) string {
	quoted, _ := json.Marshal(text) //nolint:errchkjson // Any string can be written.
	return string(quoted)
}

// claimsOf nests claims whose names are joined by dots.
func claimsOf(claims map[string]json.RawMessage) *structpb.Struct {
	root := new(structpb.Struct)
	for _, path := range slices.Sorted(maps.Keys(claims)) {
		within, names := root, strings.Split(path, ".")
		for _, name := range names[:len(names)-1] {
			if within.GetFields()[name].GetStructValue() == nil {
				within.Fields = withEntry(within.GetFields(), name, structpb.NewStructValue(new(structpb.Struct)))
			}
			within = within.GetFields()[name].GetStructValue()
		}
		if value := new(structpb.Value); value.UnmarshalJSON(claims[path]) == nil {
			within.Fields = withEntry(within.GetFields(), names[len(names)-1], value)
		}
	}
	return root
}

// builtinView is a policy under a built-in model, to be compared with one under its own.
type builtinView struct {
	policy *casbin.Policy
	index  *guardIndex
	boxOf  map[*rule]*box
}

func newBuiltinView(policy *casbin.Policy) *builtinView {
	return &builtinView{policy, newGuardIndex(policy, newSubjectTable()), map[*rule]*box{}}
}

func (v *builtinView) names() []string { return v.index.names }

func (v *builtinView) inherited(subject string) (roles []membership) {
	for _, s := range v.index.rolesOf(v.index.byName[subject]).ids[1:] {
		if s != everyone {
			roles = append(roles, membership{v.index.names[s], star})
		}
	}
	return roles
}

func (v *builtinView) boxes(subjects []string, steps *stepBudget) (boxes []*box) {
	ids := []subjectID{everyone}
	for _, subject := range subjects {
		ids = append(ids, v.index.byName[subject])
	}
	rules := v.index.index(v.index.mode == casbin.ModePath)
	caller := closure{reachable(v.index.roles, ids...), reachable(v.index.denyGraph.roles, ids...)}
	for _, allow := range []bool{true, false} {
		for _, s := range caller.withEffect(allow).ids {
			steps.spend(1)
			for _, r := range rules.withEffect(allow).of(s) {
				if v.boxOf[r] == nil {
					v.boxOf[r] = (&box{allows: allow, denies: !allow, origin: strconv.Itoa(r.order)}).withRegion(r.region)
				}
				boxes = append(boxes, v.boxOf[r])
			}
		}
	}
	return boxes
}

func (v *builtinView) decide(subjects []string, request region, isPath bool) answer {
	if isPath {
		return answerOf(v.policy.EnforcePath(withEveryone(subjects), request.resource(), request.action()))
	}
	dimensions, _ := splitConditions(request)
	return answerOf(v.policy.Enforce(withEveryone(subjects), casbin.Request{ResourceType: request.resource(), Action: request.action(), Dimensions: dimensions}))
}

func (v *builtinView) whySample() string {
	if v.index.mode != casbin.ModeResource {
		return "built-in path rules read paths in a way of their own"
	}
	return ""
}

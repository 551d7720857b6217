package authorizationv2 //nolint:testpackage // The shortcut cannot be told from protovalidate over the wire.

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"buf.build/gen/go/bufbuild/protovalidate/protocolbuffers/go/buf/validate"
	"buf.build/go/protovalidate"
	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/wrapperspb"
	"pgregory.net/rapid"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
	"github.com/postern-authz/postern/gen/entity"
	"github.com/postern-authz/postern/gen/policy"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// rarely returns the first choice most of the time, so that many requests are valid.
func rarely[T any](t *rapid.T, usual T, others ...T) T {
	if rapid.IntRange(0, 9).Draw(t, "") < 9 {
		return usual
	}
	return rapid.SampledFrom(others).Draw(t, "")
}

func listOf[T any](t *rapid.T, draw func(*rapid.T) T) []T {
	list := make([]T, rarely(t, 1, 0, 2))
	for i := range list {
		list[i] = draw(t)
	}
	return list
}

func drawURI(t *rapid.T) string {
	rest := rapid.StringOfN(rapid.RuneFrom([]rune("aZ09/-._~")), 0, 6, -1).Draw(t, "")
	return rarely(t, "https://", "", "https:", "://") + rest + rarely(t, "", " ", "%", ":x", "[", "é", "\x00", "##")
}

func drawIdentifier(t *rapid.T) *authzv2.EntityIdentifier {
	chain := &entity.EntityChain{Entities: listOf(t, func(*rapid.T) *entity.Entity { return new(entity.Entity) })}
	return rarely(t, rapid.SampledFrom([]*authzv2.EntityIdentifier{
		{Identifier: &authzv2.EntityIdentifier_EntityChain{EntityChain: chain}},
		{Identifier: &authzv2.EntityIdentifier_Token{Token: &entity.Token{Jwt: rarely(t, "jwt", "")}}},
		{Identifier: &authzv2.EntityIdentifier_WithRequestToken{WithRequestToken: wrapperspb.Bool(rarely(t, true, false))}},
		{Identifier: &authzv2.EntityIdentifier_RegisteredResourceValueFqn{RegisteredResourceValueFqn: drawURI(t)}},
	}).Draw(t, ""), nil, new(authzv2.EntityIdentifier))
}

func drawResource(t *rapid.T) *authzv2.Resource {
	return rarely(t, rapid.SampledFrom([]*authzv2.Resource{
		{Resource: &authzv2.Resource_AttributeValues_{AttributeValues: &authzv2.Resource_AttributeValues{Fqns: listOf(t, drawURI)}}},
		{Resource: &authzv2.Resource_RegisteredResourceValueFqn{RegisteredResourceValueFqn: drawURI(t)}},
		{Resource: new(authzv2.Resource_Typed)},
		{Resource: new(authzv2.Resource_Frn)},
		{Resource: new(authzv2.Resource_Object)},
		{Resource: new(authzv2.Resource_App)},
	}).Draw(t, ""), nil, new(authzv2.Resource))
}

func drawAction(t *rapid.T) *policy.Action {
	return rarely(t, &policy.Action{Name: "read"}, nil, new(policy.Action))
}

func drawMulti(t *rapid.T) *authzv2.GetDecisionMultiResourceRequest {
	return &authzv2.GetDecisionMultiResourceRequest{
		EntityIdentifier: drawIdentifier(t), Action: drawAction(t), Resources: listOf(t, drawResource), FulfillableObligationFqns: listOf(t, drawURI),
	}
}

func TestWhatIsPlainlyValidIsValid(t *testing.T) {
	t.Parallel()
	plain, invalid := 0, 0
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			for _, message := range []proto.Message{
				&authzv2.GetDecisionRequest{
					EntityIdentifier: drawIdentifier(t), Action: drawAction(t), Resource: drawResource(t), FulfillableObligationFqns: listOf(t, drawURI),
				},
				drawMulti(t),
				&authzv2.GetDecisionBulkRequest{DecisionRequests: listOf(t, drawMulti)},
				new(authzv2.GetEntitlementsRequest),
			} {
				switch err := protovalidate.Validate(message); {
				case isPlainlyValid(message) && err != nil:
					t.Fatalf("%v passes, but: %v", message, err)
				case isPlainlyValid(message):
					plain++
				case err != nil && message.ProtoReflect().Descriptor().Name() != "GetEntitlementsRequest":
					invalid++
				}
			}
		}
	})
	if plain < 100 || invalid < 100 {
		t.Errorf("%d requests were plain and %d invalid, which tests too little", plain, invalid)
	}
}

// knownRules are those that isPlainlyValid checks. Teach it a new one before adding it here.
const knownRules = `
AttributeValues.fqns {"repeated":{"minItems":"1","items":{"string":{"uri":true}}}}
EntityIdentifier.entity_chain {"cel":[{"id":"entity_chain.entities","message":"achainneedsatleastoneentity","expression":"this.entities.size()>0"}]}
EntityIdentifier.identifier {"required":true}
EntityIdentifier.registered_resource_value_fqn {"string":{"uri":true}}
EntityIdentifier.with_request_token {"bool":{"const":true}}
GetDecisionBulkRequest.decision_requests {"repeated":{"minItems":"1"}}
GetDecisionMultiResourceRequest.action {"cel":[{"id":"action.name","message":"theactionneedsaname","expression":"this.name!=''"}],"required":true}
GetDecisionMultiResourceRequest.entity_identifier {"required":true}
GetDecisionMultiResourceRequest.fulfillable_obligation_fqns {"repeated":{"items":{"string":{"uri":true}}}}
GetDecisionMultiResourceRequest.resources {"repeated":{"minItems":"1"}}
GetDecisionRequest.action {"cel":[{"id":"action.name","message":"theactionneedsaname","expression":"this.name!=''"}],"required":true}
GetDecisionRequest.entity_identifier {"required":true}
GetDecisionRequest.fulfillable_obligation_fqns {"repeated":{"items":{"string":{"uri":true}}}}
GetDecisionRequest.resource {"required":true}
Resource.registered_resource_value_fqn {"string":{"uri":true}}
Token.jwt {"required":true}
`

func TestEveryRuleOfADecisionRequestIsKnown(t *testing.T) {
	t.Parallel()
	rules := map[protoreflect.FullName][]string{}
	collectRules(new(authzv2.GetDecisionRequest).ProtoReflect().Descriptor(), rules)
	collectRules(new(authzv2.GetDecisionBulkRequest).ProtoReflect().Descriptor(), rules)
	var got []string
	for _, own := range rules {
		got = append(got, own...)
	}
	slices.Sort(got)
	if diff := cmp.Diff(strings.Split(strings.TrimSpace(knownRules), "\n"), got); diff != "" {
		t.Errorf("the rules have changed (-known +now):\n%s", diff)
	}
}

func collectRules(message protoreflect.MessageDescriptor, rules map[protoreflect.FullName][]string) {
	name := message.FullName()
	if _, seen := rules[name]; seen {
		return
	}
	rules[name] = nil
	note := func(of protoreflect.Descriptor, extension protoreflect.ExtensionType) {
		if rule, _ := proto.GetExtension(of.Options(), extension).(proto.Message); proto.HasExtension(of.Options(), extension) {
			text := strings.Join(strings.Fields(protojson.Format(rule)), "")
			rules[name] = append(rules[name], fmt.Sprintf("%s.%s %s", message.Name(), of.Name(), text))
		}
	}
	note(message, validate.E_Message)
	for i := range message.Oneofs().Len() {
		note(message.Oneofs().Get(i), validate.E_Oneof)
	}
	for i := range message.Fields().Len() {
		field := message.Fields().Get(i)
		note(field, validate.E_Field)
		if field.Message() != nil {
			collectRules(field.Message(), rules)
		}
	}
}

package authorizationv2

import (
	"strings"

	"google.golang.org/protobuf/proto"

	authzv2 "github.com/postern-authz/postern/gen/authorization/v2"
)

// isPlainlyValid reports whether a decision request is sure to keep its protovalidate
// rules, whose evaluation by reflection costs more than deciding it. A request in any
// doubt goes to protovalidate, which alone refuses. A test lists the rules known here.
func isPlainlyValid(message proto.Message) bool {
	switch asked := message.(type) {
	case *authzv2.GetDecisionRequest:
		return isPlainRequest(asked, asked.GetResource())
	case *authzv2.GetDecisionMultiResourceRequest:
		return isPlainRequest(asked, asked.GetResources()...)
	case *authzv2.GetDecisionBulkRequest:
		for _, multi := range asked.GetDecisionRequests() {
			if !isPlainRequest(multi, multi.GetResources()...) {
				return false
			}
		}
		return len(asked.GetDecisionRequests()) > 0
	default:
		return false
	}
}

func isPlainRequest(asked request, resources ...*authzv2.Resource) bool {
	for _, resource := range resources {
		if !isPlainResource(resource) {
			return false
		}
	}
	return len(resources) > 0 && asked.GetAction().GetName() != "" &&
		isPlainIdentifier(asked.GetEntityIdentifier()) && arePlainURIs(asked.GetFulfillableObligationFqns()...)
}

func isPlainIdentifier(identifier *authzv2.EntityIdentifier) bool {
	return len(identifier.GetEntityChain().GetEntities()) > 0 || identifier.GetToken().GetJwt() != "" ||
		identifier.GetWithRequestToken().GetValue() || arePlainURIs(identifier.GetRegisteredResourceValueFqn())
}

func isPlainResource(resource *authzv2.Resource) bool {
	switch kind := resource.GetResource().(type) {
	case *authzv2.Resource_AttributeValues_:
		return len(kind.AttributeValues.GetFqns()) > 0 && arePlainURIs(kind.AttributeValues.GetFqns()...)
	case *authzv2.Resource_RegisteredResourceValueFqn:
		return arePlainURIs(kind.RegisteredResourceValueFqn)
	case *authzv2.Resource_Typed, *authzv2.Resource_Frn, *authzv2.Resource_Object, *authzv2.Resource_App:
		return true
	default:
		return false
	}
}

// arePlainURIs accepts "https://" followed by slashes and the unreserved characters of RFC 3986.
func arePlainURIs(uris ...string) bool {
	for _, uri := range uris {
		rest, ok := strings.CutPrefix(uri, "https://")
		if !ok || strings.ContainsFunc(rest, needsParsing) {
			return false
		}
	}
	return true
}

func needsParsing(char rune) bool {
	switch char {
	case '/', '-', '.', '_', '~':
		return false
	default:
		return (char < 'a' || char > 'z') && (char < 'A' || char > 'Z') && (char < '0' || char > '9')
	}
}

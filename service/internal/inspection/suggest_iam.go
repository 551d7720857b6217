package inspection

import (
	"cmp"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/model/iam"
)

// examplePart takes the place of a star in a pattern of resources.
const examplePart = "example"

// statement is a statement of a valid document.
type statement struct {
	fields map[string]*structpb.Value
	// account owns the document, if any does, and resource is set in a resource policy.
	account, resource string
}

func (s *suggester) iamSubjects() {
	scan(s, iam.PrincipalKind, func(principal *posternv1.Iam_Principal) { s.offer(principal.GetId()) })
	scan(s, iam.GroupKind, func(group *posternv1.Iam_Group) { s.offer(group.GetMembers()...) })
	scan(s, iam.ResourcePolicyKind, func(policy *posternv1.Iam_ResourcePolicy) {
		for _, each := range elements(policy.GetDocument().GetStructValue().GetFields()["Statement"]) {
			for _, principal := range elements(each.GetStructValue().GetFields()["Principal"]) {
				if name := principal.GetStringValue(); !strings.HasPrefix(name, "account:") {
					s.offerNames(name)
				}
			}
		}
	})
}

func (s *suggester) iamActions() {
	chosen, err := iam.ParseFRN(s.resource)
	covers := func(text string) bool {
		pattern, parseErr := iam.ParseFRN(text)
		return text == star || (parseErr == nil && pattern.Overlaps(chosen))
	}
	s.scanStatements(func(each statement) {
		applies := err != nil || covers(each.resource)
		for _, resource := range elements(each.fields["Resource"]) {
			applies = applies || (each.resource == "" && covers(resource.GetStringValue()))
		}
		if applies {
			for _, action := range elements(each.fields["Action"]) {
				s.offerNames(action.GetStringValue())
			}
		}
	})
}

// iamResources turns a pattern into one resource that it matches, since most statements have only patterns.
func (s *suggester) iamResources() {
	accounts := &suggester{view: s.view}
	scan(accounts, iam.AccountKind, func(account *posternv1.Iam_Account) { accounts.offer(account.GetId()) })
	someAccount := append(accounts.values, examplePart)[0]
	s.scanStatements(func(each statement) {
		if each.resource != "" {
			s.offer(each.resource)
			return
		}
		for _, resource := range elements(each.fields["Resource"]) {
			s.offerNames(exampleOf(resource.GetStringValue(), cmp.Or(each.account, someAccount)))
		}
	})
}

// exampleOf returns "" for a pattern that names no service, since no example of it would be useful.
func exampleOf(pattern, account string) string {
	if !strings.Contains(pattern, star) {
		return pattern
	}
	parts := strings.SplitN(pattern, ":", 4)
	if len(parts) < 4 || parts[2] == star {
		return ""
	}
	if parts[1] == star {
		parts[1] = account
	}
	components := strings.Split(parts[3], "/")
	for i, component := range components {
		if strings.Trim(component, star) == "" {
			components[i] = examplePart
		}
	}
	parts[3] = strings.Join(components, "/")
	return strings.Join(parts, ":")
}

func (s *suggester) scanStatements(visit func(statement)) {
	within := func(document *structpb.Value, account, resource string) {
		for _, each := range elements(document.GetStructValue().GetFields()["Statement"]) {
			visit(statement{each.GetStructValue().GetFields(), account, resource})
		}
	}
	scan(s, iam.PolicyKind, func(policy *posternv1.Iam_Policy) { within(policy.GetDocument(), policy.GetAccount(), "") })
	scan(s, iam.PrincipalKind, func(principal *posternv1.Iam_Principal) { within(principal.GetInline(), principal.GetAccount(), "") })
	scan(s, iam.ResourcePolicyKind, func(policy *posternv1.Iam_ResourcePolicy) { within(policy.GetDocument(), "", policy.GetResource()) })
}

// elements returns the elements of a list, or else the value itself if there is one.
func elements(value *structpb.Value) []*structpb.Value {
	if value == nil || value.GetListValue() != nil {
		return value.GetListValue().GetValues()
	}
	return []*structpb.Value{value}
}

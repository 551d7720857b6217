package apps

import (
	"slices"
	"strings"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/types"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
)

func hasPlaceholder(text string) bool { return source.Placeholder(text) != "" }

// placeholderIn returns the first placeholder among an expression's strings, or "".
func placeholderIn(parsed *ast.AST) string {
	for _, literal := range ast.MatchDescendants(ast.NavigateAST(parsed), ast.KindMatcher(ast.LiteralKind)) {
		text, _ := literal.AsLiteral().(types.String)
		if part := source.Placeholder(string(text)); part != "" {
			return part
		}
	}
	return ""
}

func (c checker) checkFilledPolicy(policy *posternv1.Apps_Policy, compiled *condition) {
	// It must stay possible to soft-delete such a DENY.
	denies := catalog.Known(isLiveDeny(policy))
	checkAll := func(list string, names []string) {
		for i, name := range names {
			model.CheckFilled(c.result, model.Element(list, i), name, denies)
		}
	}
	checkAll("actions", policy.GetActions())
	checkAll("applications", policy.GetApplications())
	checkAll("resources", policy.GetResources())
	if compiled != nil {
		model.CheckFilled(c.result, "condition", compiled.placeholder, denies)
	}
	if isLiveDeny(policy) && strings.Contains(policy.GetCondition(), "attributes") {
		c.result.Mention("condition", c.deniesByAttribute())
	}
}

// deniesByAttribute is what those of the tenant's DENYs mention whose conditions may read attributes.
func (c checker) deniesByAttribute() catalog.Symbol {
	return catalog.Symbol{Noun: "attributes of the tenant", Name: c.tenant}
}

// checkFilledAttributes takes a DENY to depend on an attribute if its condition holds the attribute's name.
func (c checker) checkFilledAttributes(attributes *structpb.Struct, deleted bool) {
	model.CheckFilledValues(c.result, "attributes", attributes, func(objects catalog.Catalog, name string) bool {
		for id := range objects.Dependents(c.deniesByAttribute()) {
			object, _ := objects.Get(id)
			if policy, _ := object.(*posternv1.Apps_Policy); strings.Contains(policy.GetCondition(), name) {
				return !deleted
			}
		}
		return false
	})
}

func isLiveDeny(policy *posternv1.Apps_Policy) bool {
	return policy.GetEffect() == deny && !policy.GetDeleted()
}

// policyHolder is a subject, a group or a role.
type policyHolder interface {
	GetPolicies() []string
	GetDeleted() bool
}

// checkFilledHolder checks the name of something through which a DENY may reach a subject.
func (c checker) checkFilledHolder(field, name string, holder policyHolder) {
	if hasPlaceholder(name) {
		model.CheckFilled(c.result, field, name, func(objects catalog.Catalog) bool { return c.reachesDeny(objects, holder) })
	}
}

// reachesDeny ends, since groups hold only roles, and roles only policies.
func (c checker) reachesDeny(objects catalog.Catalog, holder policyHolder) bool {
	through := func(noun string, names []string) bool {
		return slices.ContainsFunc(names, func(name string) bool {
			switch next := catalog.Provider(objects, noun, Key(c.tenant, name)).(type) {
			case *posternv1.Apps_Policy:
				return isLiveDeny(next)
			case policyHolder:
				return c.reachesDeny(objects, next)
			default:
				return false
			}
		})
	}
	var roles, groups []string
	switch member := holder.(type) {
	case *posternv1.Apps_Subject:
		roles, groups = member.GetRoles(), member.GetGroups()
	case *posternv1.Apps_Group:
		roles = member.GetRoles()
	}
	return !holder.GetDeleted() && (through(policyNoun, holder.GetPolicies()) || through(roleNoun, roles) || through(groupNoun, groups))
}

// widen makes a stored DENY reach all that its placeholders could have stood for.
func (r *rule) widen(policy *posternv1.Apps_Policy) {
	if slices.ContainsFunc(policy.GetActions(), hasPlaceholder) {
		r.actions = setOf([]string{anyAction})
	}
	if slices.ContainsFunc(policy.GetResources(), hasPlaceholder) {
		r.targets[wholeTenant] = true
	}
	if r.condition != nil && r.condition.placeholder != "" {
		r.condition = nil
	}
}

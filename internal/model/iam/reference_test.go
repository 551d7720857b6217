package iam_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// plainStatement is a statement as the generator writes it.
type plainStatement struct {
	Effect    string                         `json:"Effect"`
	Action    []string                       `json:"Action"`
	Resource  []string                       `json:"Resource,omitempty"`
	Principal []string                       `json:"Principal,omitempty"`
	Condition map[string]map[string][]string `json:"Condition,omitempty"`
}

type plainDocument struct {
	Statement []plainStatement `json:"Statement"`
}

func pasted(statements ...plainStatement) *structpb.Value {
	text, err := json.Marshal(plainDocument{statements})
	if err != nil {
		panic(err)
	}
	return structpb.NewStringValue(string(text))
}

func statementsOf(value *structpb.Value) []plainStatement {
	var document plainDocument
	if value != nil {
		if err := json.Unmarshal([]byte(value.GetStringValue()), &document); err != nil {
			panic(err)
		}
	}
	return document.Statement
}

// reference answers one question by scanning the whole section.
type reference struct {
	*posternv1.Iam
	request

	subject string
}

func (r reference) decide() decision.Code {
	self := find(r.GetPrincipals(), (*posternv1.Iam_Principal).GetId, r.subject)
	target := strings.Split(r.Resource, ":")[1]
	account, within := self.GetAccount(), ""
	switch {
	case target == "*":
		within = r.organizationOf(account)
	case target == account, self.GetScope() == "":
	case self.GetScope() == "account", r.organizationOf(account) == "", r.organizationOf(account) != r.organizationOf(target):
		self = nil
	}
	home := find(r.GetAccounts(), (*posternv1.Iam_Account).GetId, cmp.Or(self.GetAccount(), target))
	organization := find(r.GetOrganizations(), (*posternv1.Iam_Organization).GetId, home.GetOrganization())
	own := append(r.named(self.GetPolicies()...), statementsOf(self.GetInline())...)
	bound, shared := r.bound(target, within), r.shared(account, within)
	allowed := target == self.GetAccount() && r.hasEffect("Allow", own) || target != "*" && r.hasEffect("Allow", bound)
	switch {
	case shared != "":
		return shared
	case self.GetRoot() && target == self.GetAccount():
		return decision.RootUserBypass
	case r.hasEffect("Deny", own) || r.hasEffect("Deny", bound):
		return decision.ExplicitDeny
	case organization != nil && !r.within(organization.GetScps()...), len(home.GetScps()) > 0 && !r.within(home.GetScps()...):
		return decision.SCPDeny
	case !allowed && (!self.GetRoot() || !r.delegated(home, target)):
		return decision.NoMatch
	case self.GetBoundary() != "" && !r.within(self.GetBoundary()):
		return decision.BoundaryDeny
	case allowed:
		return decision.Allowed
	default:
		return decision.DelegatedAdmin
	}
}

func matches(glob, text string) bool {
	matched, err := path.Match(glob, text)
	return matched && err == nil
}

func find[T any](objects []*T, keyOf func(*T) string, key string) *T {
	for _, object := range objects {
		if keyOf(object) == key {
			return object
		}
	}
	return nil
}

func (r reference) organizationOf(account string) string {
	return find(r.GetAccounts(), (*posternv1.Iam_Account).GetId, account).GetOrganization()
}

// shared and bound look only within an organization, if they are given one.
func (r reference) shared(account, within string) (code decision.Code) {
	for _, policy := range r.GetResourcePolicies() {
		if within != "" && within != r.organizationOf(strings.Split(policy.GetResource(), ":")[1]) {
			continue
		}
		for _, s := range statementsOf(policy.GetDocument()) {
			s.Resource = []string{policy.GetResource()}
			switch {
			case !slices.ContainsFunc(s.Principal, func(name string) bool { return name == "*" || name == r.subject || name == "account:"+account }):
			case r.hasEffect("Deny", []plainStatement{s}):
				return decision.ResourcePolicyDeny
			case r.Resource == policy.GetResource() && r.hasEffect("Allow", []plainStatement{s}):
				code = decision.ResourcePolicyAllow
			}
		}
	}
	return code
}

func (r reference) bound(target, within string) (statements []plainStatement) {
	for _, permission := range r.GetPermissions() {
		if within != "" && within != r.organizationOf(permission.GetAccount()) {
			continue
		}
		group := find(r.GetGroups(), (*posternv1.Iam_Group).GetName, permission.GetGroup())
		if slices.Contains(group.GetMembers(), r.subject) && (target == "*" || target == permission.GetAccount()) {
			set := find(r.GetPolicySets(), (*posternv1.Iam_PolicySet).GetName, permission.GetPolicySet())
			statements = append(statements, r.named(set.GetPolicies()...)...)
		}
	}
	return statements
}

func (r reference) delegated(home *posternv1.Iam_Account, target string) bool {
	return slices.ContainsFunc(r.GetDelegations(), func(d *posternv1.Iam_Delegation) bool {
		return d.GetAccount() == home.GetId() && strings.HasPrefix(r.Action, d.GetNamespace()+":") &&
			slices.Contains(append([]string{"audit", "quota"}, r.Delegable...), d.GetNamespace()) &&
			(target == "*" || find(r.GetAccounts(), (*posternv1.Iam_Account).GetId, target).GetOrganization() == d.GetOrganization())
	})
}

func (r reference) named(policies ...string) (statements []plainStatement) {
	for _, name := range policies {
		statements = append(statements, statementsOf(find(r.GetPolicies(), (*posternv1.Iam_Policy).GetName, name).GetDocument())...)
	}
	return statements
}

func (r reference) within(policies ...string) bool {
	return r.hasEffect("Allow", r.named(policies...)) && !r.hasEffect("Deny", r.named(policies...))
}

func (r reference) hasEffect(effect string, statements []plainStatement) bool {
	return slices.ContainsFunc(statements, func(s plainStatement) bool {
		return s.Effect == effect && r.holds(s.Condition, effect == "Deny") &&
			slices.ContainsFunc(s.Action, func(action string) bool { return matches(action, r.Action) }) &&
			slices.ContainsFunc(s.Resource, func(pattern string) bool {
				if pattern == "*" {
					return true
				}
				covers, overlaps := compare(pattern, r.Resource)
				return covers || effect == "Deny" && overlaps
			})
	})
}

func (r reference) holds(conditions map[string]map[string][]string, deny bool) bool {
	context := r.Context.AsMap()
	for operator, byKey := range conditions {
		for key, values := range byKey {
			value, present := context[strings.TrimPrefix(key, "dotid:")]
			if !present {
				value, present = context["my_key"]
			}
			listed := present && slices.Contains(values, fmt.Sprint(value))
			like := present && slices.ContainsFunc(values, func(glob string) bool { return matches(glob, fmt.Sprint(value)) })
			noBoolean := slices.ContainsFunc(values, func(text string) bool { return text != "true" })
			if !map[string]bool{
				"StringEquals": listed, "Bool": listed || deny && noBoolean, "StringNotEquals": !listed, "StringLike": like, "Unknown": deny,
			}[operator] {
				return false
			}
		}
	}
	return true
}

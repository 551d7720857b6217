package iam

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/model"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// AWS's wildcards, variables and operators, and a template's placeholders, mean nothing here. An Allow
// that has one is taken literally. A Deny is refused, unless it is stored already: then it is compiled to
// reach all that it could have meant.

const unfilled = "%s is never filled in: write the value itself"

func (c *compiler) lapsef(field, format string, args ...any) {
	c.Lapsef(catalog.Known(c.deny), field, format, args...)
}

func (c *compiler) unknownOperator(field, name string) {
	names := make([]string, len(operators))
	for i, known := range operators {
		names[i] = string(known)
	}
	consequence := "the statement never applies"
	if c.deny {
		consequence = "the condition cannot be tested"
	}
	advice := cmp.Or(yamlproto.Closest(name, names), "StringEquals, StringNotEquals, StringLike or Bool")
	c.lapsef(field, "%s is no operator, so %s: use %s", model.Quote(name), consequence, advice)
}

func (c *compiler) actions(field string, value *structpb.Value) []string {
	actions := c.texts(field, value, checkAction)
	for i, action := range actions {
		part := source.Placeholder(action)
		switch {
		case part != "":
			c.lapsef(field, unfilled, model.Quote(part))
		case strings.Contains(action, "?"):
			c.lapsef(field, `in %s, "?" is no wildcard: list each action`, model.Quote(action))
		default:
			continue
		}
		if c.deny {
			prefix, _, _ := strings.Cut(action, cmp.Or(part, "?"))
			prefix, _, _ = strings.Cut(prefix, "?")
			actions[i] = prefix + wildcard
		}
	}
	return actions
}

func (c *compiler) principals(field string, value *structpb.Value) []string {
	names := c.texts(field, value, checkStatementPrincipal)
	for i, name := range names {
		part := source.Placeholder(name)
		switch {
		case part != "":
			c.lapsef(field, unfilled, model.Quote(part))
		case hasLiteralStar(name):
			c.lapsef(field, "in %s, the star is no wildcard: name each principal", model.Quote(name))
		}
		if c.deny {
			names[i] = source.ReplacePlaceholders(name, wildcard)
		}
	}
	return names
}

// checkKeyCase warns of keys that AWS would take for one.
func (c *compiler) checkKeyCase(field, key string) {
	if c.conditionKeys == nil {
		c.conditionKeys = map[string]string{}
	}
	first, seen := c.conditionKeys[strings.ToLower(key)]
	if !seen {
		c.conditionKeys[strings.ToLower(key)] = key
	} else if first != key {
		c.Warnf(field, "%s and %s differ only by letter case, but are different keys: spell both as the context does", model.Quote(first), model.Quote(key))
	}
}

func (c *compiler) checkValues(field string, test *condition) {
	if part := source.Placeholder(test.key); part != "" {
		c.lapsef(field, unfilled, model.Quote(part))
		test.assumed = c.deny
	}
	for i, value := range test.values {
		part := source.Placeholder(value)
		switch {
		case part != "":
			c.lapsef(field, unfilled, model.Quote(part))
			test.assumed = c.deny
		case test.operator == boolean && value != "true" && value != "false":
			c.lapsef(field, "no boolean reads like this: write true or false")
			test.assumed = c.deny
		case test.operator == stringLike && strings.Contains(value, "?"):
			c.lapsef(field, `in %s, "?" is no wildcard: use "*", or list each value`, model.Quote(value))
			if c.deny {
				test.values[i] = strings.ReplaceAll(value, "?", wildcard)
			}
		}
	}
}

func isSeparator(char rune) bool { return char == ':' || char == '/' }

func hasLiteralStar(part string) bool {
	return strings.Contains(part, wildcard) && strings.Trim(part, wildcard) != ""
}

// resourceGlob is a stored Deny's resource such as "frn:1:s:secret*". As in AWS, its stars match any text.
type resourceGlob struct {
	// text lacks any final "/**", which open stands for.
	text string
	open bool
	// bound names at least every resource that the glob does.
	bound FRN
}

func globOf(text string, pattern FRN) resourceGlob {
	if hasLiteralStar(pattern.account) {
		pattern.account = wildcard
	}
	if hasLiteralStar(pattern.service) {
		pattern.service = wildcard
	}
	components := strings.Split(pattern.path, "/")
	if at := slices.IndexFunc(components, hasLiteralStar); at >= 0 {
		components[at] = wildcard
		pattern.path, pattern.open = strings.Join(components[:at+1], "/"), true
	}
	text, open := strings.CutSuffix(text, "/"+deepWildcard)
	return resourceGlob{text: text, open: open, bound: pattern}
}

func (g resourceGlob) overlaps(resource FRN) bool {
	if !g.bound.Overlaps(resource) {
		return false
	}
	name := "frn:" + resource.account + ":" + resource.service + ":" + resource.path
	return !resource.isSingle() || matchGlob(g.text, name) || g.open && matchGlob(g.text+"/"+wildcard, name)
}

// checkFilledPrincipal finds a placeholder that would leave the real principal without its Denies and limits.
func checkFilledPrincipal(principal *posternv1.Iam_Principal, result *catalog.CheckResult) {
	if part := source.Placeholder(principal.GetId()); part != "" {
		result.Lapsef(func(objects catalog.Catalog) bool {
			return principal.GetBoundary() != "" || hasDeny(principal.GetInline()) || anyDenies(objects, principal.GetPolicies())
		}, "id", unfilled, model.Quote(part))
	}
}

// checkFilledMembers finds a placeholder that would leave the real member without the group's Denies.
func checkFilledMembers(group *posternv1.Iam_Group, result *catalog.CheckResult) {
	// All members share one search.
	var searched, found bool
	denies := func(objects catalog.Catalog) bool {
		if !searched {
			searched, found = true, groupDenies(objects, group.GetName())
		}
		return found
	}
	for i, member := range group.GetMembers() {
		if part := source.Placeholder(member); part != "" {
			result.Lapsef(denies, model.Element("members", i), unfilled, model.Quote(part))
		}
	}
}

func groupDenies(objects catalog.Catalog, group string) bool {
	for id := range objects.Dependents(catalog.Symbol{Noun: groupNoun, Name: group}) {
		object, _ := objects.Get(id)
		permission, _ := object.(*posternv1.Iam_Permission)
		set, _ := catalog.Provider(objects, policySetNoun, permission.GetPolicySet()).(*posternv1.Iam_PolicySet)
		if anyDenies(objects, set.GetPolicies()) {
			return true
		}
	}
	return false
}

func anyDenies(objects catalog.Catalog, policies []string) bool {
	return slices.ContainsFunc(policies, func(name string) bool {
		policy, _ := catalog.Provider(objects, policyNoun, name).(*posternv1.Iam_Policy)
		return hasDeny(policy.GetDocument())
	})
}

func hasDeny(value *structpb.Value) bool {
	return slices.ContainsFunc(new(compiler).document(value.GetStructValue()).statements, func(s statement) bool { return s.deny })
}

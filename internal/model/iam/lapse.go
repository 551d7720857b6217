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

const notLiteral = "%s %s, but is matched letter for letter: write each value itself"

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

// isLiteral reports a text that is written as a placeholder or a pattern. Its first result is the start that any reading keeps.
func (c *compiler) isLiteral(field, text string) (prefix string, _ bool) {
	cause, prefix := source.NotLiteral(text)
	if cause != "" {
		c.lapsef(field, notLiteral, model.Quote(text), cause)
	}
	return prefix, cause == ""
}

func (c *compiler) actions(field string, value *structpb.Value) []string {
	actions := c.texts(field, value, checkAction)
	for i, action := range actions {
		prefix, literal := c.isLiteral(field, action)
		prefix, _, hasMark := strings.Cut(prefix, "?")
		if literal && hasMark {
			c.lapsef(field, notLiteral, model.Quote(action), source.Glob)
		}
		if c.deny && (!literal || hasMark) {
			actions[i] = prefix + wildcard
		}
	}
	return actions
}

func (c *compiler) principals(field string, value *structpb.Value) []string {
	names := c.texts(field, value, checkStatementPrincipal)
	for i, name := range names {
		prefix, literal := c.isLiteral(field, name)
		if account, isAccount := strings.CutPrefix(name, accountPrefix); isAccount && literal {
			c.Mention(field, NamedAccountSymbol(account))
		}
		switch {
		case literal && hasLiteralStar(name):
			c.lapsef(field, "in %s, the star is no wildcard: name each principal", model.Quote(name))
		case literal || !c.deny:
		case strings.HasPrefix(name, accountPrefix):
			names[i] = wildcard
		default:
			names[i] = prefix + wildcard
		}
	}
	return names
}

// isLiteralResource reports a star within a part, and "__NAME__", the one placeholder that an FRN can hold.
func (c *compiler) isLiteralResource(field, text string) bool {
	if slices.ContainsFunc(strings.FieldsFunc(text, isSeparator), hasLiteralStar) {
		c.lapsef(field, "in %.200q, a star beside other characters is no wildcard: make it a whole part", text)
		return false
	}
	_, literal := c.isLiteral(field, text)
	return literal
}

// checkKeyCase warns of keys that AWS would take for one.
func (c *compiler) checkKeyCase(field, key string) {
	if c.conditionKeys == nil {
		c.conditionKeys = map[string]string{}
	}
	first, seen := c.conditionKeys[strings.ToLower(key)]
	if !seen {
		c.conditionKeys[strings.ToLower(key)] = key
		c.Spellings = append(c.Spellings, catalog.Link{Symbol: catalog.Symbol{Noun: "condition key", Name: key}, Field: field})
	} else if first != key {
		c.Warnf(field, "%s and %s differ only by letter case, but are different keys: spell both as the context does", model.Quote(first), model.Quote(key))
	}
}

func (c *compiler) checkValues(field string, test *condition) {
	if cause, _ := source.NotLiteral(test.key); cause == source.Unfilled {
		c.lapsef(field, notLiteral, model.Quote(test.key), cause)
		test.assumed = c.deny
	}
	for i, value := range test.values {
		switch {
		case source.Placeholder(value) != "":
			c.lapsef(field, notLiteral, model.Quote(value), source.Unfilled)
			test.assumed = c.deny
		case test.operator == boolean && value != "true" && value != "false":
			c.lapsef(field, "no boolean reads like this: write true or false")
			test.assumed = c.deny
		case test.operator == stringLike && strings.Contains(value, "?"):
			c.lapsef(field, `in %s, "?" is no wildcard: use "*", or list each value`, model.Quote(value))
			if c.deny {
				test.values[i] = strings.ReplaceAll(value, "?", wildcard)
			}
			c.checkValue(field, test, strings.ReplaceAll(value, "?", wildcard))
		default:
			c.checkValue(field, test, value)
		}
	}
}

// checkValue looks for the syntax that a real value may have too, and so refuses only what is unlikely to be one.
func (c *compiler) checkValue(field string, test *condition, value string) {
	cause, prefix := source.NotLiteral(value)
	switch {
	case cause == "":
		if test.operator == stringEquals && strings.HasSuffix(value, wildcard) && value != wildcard {
			c.Warnf(field, "in %s, the star is no wildcard: use StringLike", model.Quote(value))
		}
	case cause == source.Unfilled && strings.HasPrefix(value, "/"):
		// A gateway may send the route itself, such as "/todos/{id}".
		if c.deny {
			c.Warnf(field, `%s is matched letter for letter: unless the context holds this very text, use StringLike and "*"`, model.Quote(value))
		}
	case test.operator == stringNotEquals:
		// Taken literally, a Deny reaches more than was meant, not less.
		c.Warnf(field, notLiteral, model.Quote(value), cause)
	default:
		c.lapsef(field, notLiteral, model.Quote(value), cause)
		if c.deny {
			test.globs = append(test.globs, prefix+wildcard)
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
	isGlob := func(part string) bool { return hasLiteralStar(part) || source.Placeholder(part) != "" }
	if isGlob(pattern.account) {
		pattern.account = wildcard
	}
	if isGlob(pattern.service) {
		pattern.service = wildcard
	}
	components := strings.Split(pattern.path, "/")
	if at := slices.IndexFunc(components, isGlob); at >= 0 {
		components[at] = wildcard
		pattern.path, pattern.open = strings.Join(components[:at+1], "/"), true
	}
	text, open := strings.CutSuffix(text, "/"+deepWildcard)
	return resourceGlob{text: source.ReplacePlaceholders(text, wildcard), open: open, bound: pattern}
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
	model.CheckFilled(result, "id", principal.GetId(), func(objects catalog.Catalog) bool {
		return principal.GetBoundary() != "" || hasDeny(principal.GetInline()) || anyDenies(objects, principal.GetPolicies())
	})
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
		model.CheckFilled(result, model.Element("members", i), member, denies)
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
	_, denies := Effects(value)
	return denies
}

// Effects reports whether a checked document has an Allow, and whether it has a Deny.
func Effects(document *structpb.Value) (allows, denies bool) {
	for _, s := range new(compiler).document(document.GetStructValue()).statements {
		allows, denies = allows || !s.deny, denies || s.deny
	}
	return allows, denies
}

package casbin

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/decision"
)

// Request is an action on a resource.
type Request struct {
	// ResourceType and Action must each be one name: not empty, and without a star.
	ResourceType string
	Action       string
	// Dimensions describe the resource. The value "*", or an empty one, asks for
	// all values of its key. A rule that names an absent key does not match.
	Dimensions map[string]string
}

// Policy is a compiled set of rules and links. It is immutable and safe for
// concurrent use. A nil or zero Policy denies everything.
type Policy struct {
	// customRef, if it holds an operator's model, decides in place of the rules and links below.
	customRef

	mode      Mode
	digest    string
	warnings  []Problem
	rules     []entry
	links     []Link
	denyLinks []Link

	roles roleGraph
	// denyRoles has the links and the deny links. It is nil if there are no deny links.
	denyRoles roleGraph
	resources ruleSet
	paths     ruleSet

	explanations explainIndex

	// claims are those of [Policy.WithClaims].
	claims *structpb.Struct
}

// Enforce decides a request by the resource rules.
//
// The subjects are all that the caller is, such as "user:alice", "client:web",
// "role:auditor" and "role:unknown"; only the roles that links give them are
// added. If several rules could decide, the first in file order does.
func (p *Policy) Enforce(subjects []string, request Request) decision.Decision {
	if problem := checkNames("resource type", request.ResourceType, request.Action); problem != "" {
		return decision.Deny(decision.InvalidResource, problem)
	}
	p = p.orEmpty()
	if p.custom() != nil {
		return p.filterByModel(ModeResource, subjects, request.ResourceType, request.Action).Decide(request.Dimensions)
	}
	return decisionOf(p.decidingRule(p.resources, subjects, request))
}

// EnforcePath is [Policy.Enforce] for the path rules. The path is an RPC's
// "package.Service/Method" or a clean HTTP path; its leading slash is optional.
func (p *Policy) EnforcePath(subjects []string, path, action string) decision.Decision {
	p = p.orEmpty()
	if p.custom() != nil {
		return p.filterByModel(ModePath, subjects, path, action).Decide(nil)
	}
	path, problem := checkRequest(ModePath, path, action)
	if problem != "" {
		return decision.Deny(decision.InvalidResource, problem)
	}
	return decisionOf(p.decidingRule(p.paths, subjects, Request{ResourceType: path, Action: action}))
}

// decidingRule returns the rule that decides a request, or nil if none does.
func (p *Policy) decidingRule(rules ruleSet, subjects []string, request Request) (*entry, error) {
	deny, allow := p.candidates(rules, subjects, request)
	allowed, err := casbinAllows(request, deny, allow)
	if allowed && deny == nil {
		return allow, err
	}
	// The model cannot see that a request for all values overlaps a deny on
	// one of them, so a deny stands even if Casbin allowed.
	return deny, err
}

// candidates returns the first deny and the first allow that match. A later
// rule of the same effect cannot change the answer.
func (p *Policy) candidates(rules ruleSet, subjects []string, request Request) (deny, allow *entry) {
	forAllows, forDenies := p.subjectsOf(subjects)
	for _, subject := range forDenies {
		if trees := rules[subject]; trees != nil {
			deny = trees.denies.search(&request, overlaps, deny)
		}
	}
	for _, subject := range forAllows {
		if trees := rules[subject]; trees != nil {
			allow = trees.allows.search(&request, covers, allow)
		}
	}
	return deny, allow
}

func decisionOf(rule *entry, err error) decision.Decision {
	if err != nil {
		return decision.Deny(decision.Error, err.Error())
	}
	return rule.decision()
}

// Filter prepares to decide, by the resource rules, any number of requests that
// differ only in their dimensions.
func (p *Policy) Filter(subjects []string, resourceType, action string) *Filter {
	return p.orEmpty().rulesForCaller(ModeResource, subjects).filter(resourceType, action)
}

// PathFilter is [Policy.Filter] for the path rules, to which dimensions make no difference.
func (p *Policy) PathFilter(subjects []string, path, action string) *Filter {
	return p.orEmpty().rulesForCaller(ModePath, subjects).filter(path, action)
}

// Mode returns which kinds of rule are in force.
func (p *Policy) Mode() Mode { return cmp.Or(p.orEmpty().mode, ModeResource) }

// Digest returns a short hexadecimal hash of the mode or model, rules and links.
// File names, encodings, spacing and comments do not change it.
func (p *Policy) Digest() string { return p.orEmpty().digest }

// Warnings returns what loaded but may not mean what its author intended, by file and line.
func (p *Policy) Warnings() []Problem { return slices.Clone(p.orEmpty().warnings) }

// Rules yields the p lines in file order, duplicates included. Under a model of its own it yields none.
func (p *Policy) Rules() iter.Seq[Rule] {
	return func(yield func(Rule) bool) {
		for _, rule := range p.orEmpty().rules {
			if !yield(rule.Rule) {
				return
			}
		}
	}
}

// Links yields the g lines in file order, duplicates included. Under a model of its own it yields none.
func (p *Policy) Links() iter.Seq[Link] { return slices.Values(p.orEmpty().links) }

// DenyLinks yields the further links that only denies follow. Each is the second reading of a name
// on its line: of a bare name as a user, or of a name such as "acme:trainees" as a role.
// Under a model of its own it yields none.
func (p *Policy) DenyLinks() iter.Seq[Link] { return slices.Values(p.orEmpty().denyLinks) }

var emptyPolicy Policy

func (p *Policy) orEmpty() *Policy { return cmp.Or(p, &emptyPolicy) }

// checkNames says why a resource and an action are not one name each, or returns "".
// A star would match an allow's "*" but not the denies on the names that it seems to include.
func checkNames(resourceKind, resource, action string) string {
	switch {
	case resource == "":
		return "the " + resourceKind + " is empty"
	case action == "":
		return "the action is empty"
	case strings.Contains(resource, wildcard):
		return "the " + resourceKind + " contains a star; ask about one " + resourceKind + " at a time"
	case strings.Contains(action, wildcard):
		return "the action contains a star; ask about one action at a time"
	default:
		return ""
	}
}

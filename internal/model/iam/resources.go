package iam

import (
	"iter"
	"slices"
	"strings"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// resourceIndex finds resource policies.
type resourceIndex struct {
	byFRN immutable.Map[string, document]
	// denying has those with a Deny under each of their traits, then by FRN.
	// The others mean nothing to a request with wildcards.
	denying immutable.MultiMap[trait, string, document]
}

// trait is one thing that an FRN says of the resources that it names, within
// an account and a service. Either may be the wildcard.
type trait struct {
	account, service string
	// position counts from 1. At 0, the trait says nothing of the path.
	position int
	// component is at that position. If it is empty, the path ends there.
	component string
}

// traits yields what holds of every resource that f names.
func (f FRN) traits(account, service string) iter.Seq[trait] {
	return func(yield func(trait) bool) {
		position, more := 0, yield(trait{account: account, service: service})
		for component := range strings.SplitSeq(f.path, "/") {
			position++
			more = more && (component == wildcard || yield(trait{account, service, position, component}))
		}
		if more && !f.open {
			yield(trait{account, service, position, ""})
		}
	}
}

// filings returns every trait by which a request could look for a single resource.
func (f FRN) filings() []trait {
	var all []trait
	for _, account := range [...]string{f.account, wildcard} {
		for _, service := range [...]string{f.service, wildcard} {
			all = slices.AppendSeq(all, f.traits(account, service))
		}
	}
	return all
}

func (x *resourceIndex) add(edit *immutable.Edit, object *posternv1.Iam_ResourcePolicy) {
	key := object.GetResource()
	resource, _ := ParseFRN(key) // It has been checked.
	compiled := compile(ResourcePolicyKind, key, object.GetDocument(), &resource)
	x.byFRN.Set(edit, key, compiled)
	if slices.ContainsFunc(compiled.statements, func(s statement) bool { return s.deny }) {
		for _, trait := range resource.filings() {
			x.denying.Set(edit, trait, key, compiled)
		}
	}
}

func (x *resourceIndex) remove(edit *immutable.Edit, object *posternv1.Iam_ResourcePolicy) {
	key := object.GetResource()
	resource, _ := ParseFRN(key) // It has been checked.
	x.byFRN.Delete(edit, key)
	for _, trait := range resource.filings() {
		x.denying.Delete(edit, trait, key)
	}
}

// hear returns a Deny of any resource that the request overlaps, or else an
// Allow of just that resource, or else nil.
func (x *resourceIndex) hear(i *inquiry) *statement {
	if i.resource.isSingle() {
		own, _ := x.byFRN.Get(i.Resource)
		return own.hear(i)
	}
	var first *statement
	for key, candidate := range x.denying.Group(x.rarest(i.resource)) {
		if first == nil || key < first.object.Key {
			if s := candidate.hear(i); s.denies() {
				first = s
			}
		}
	}
	return first
}

// rarest returns the trait of a request under which the fewest policies are filed.
func (x *resourceIndex) rarest(request FRN) trait {
	rarest, fewest := trait{}, -1
	for trait := range request.traits(request.account, request.service) {
		if count := x.denying.Len(trait); fewest < 0 || count < fewest {
			rarest, fewest = trait, count
		}
	}
	return rarest
}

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
	// denying has those with a Deny, under each of their index keys and then by FRN. The others cannot affect a
	// request with wildcards.
	denying immutable.MultiMap[indexKey, string, document]
}

// indexKey is one constraint on a resource's path, within an account and a service. Either may be the wildcard.
type indexKey struct {
	account, service string
	// position counts from 1. At 0, the key does not constrain the path.
	position int
	// component is at that position. If it is empty, the path ends there.
	component string
}

// keys yields the constraints that every resource named by f meets.
func (f FRN) keys(account, service string) iter.Seq[indexKey] {
	return func(yield func(indexKey) bool) {
		if !yield(indexKey{account: account, service: service}) {
			return
		}
		position := 0
		for component := range strings.SplitSeq(f.path, "/") {
			position++
			if component != wildcard && !yield(indexKey{account, service, position, component}) {
				return
			}
		}
		if !f.open {
			yield(indexKey{account, service, position, ""})
		}
	}
}

// indexKeys returns every key by which a request could find a single resource.
func (f FRN) indexKeys() []indexKey {
	var all []indexKey
	for _, account := range [...]string{f.account, wildcard} {
		for _, service := range [...]string{f.service, wildcard} {
			all = slices.AppendSeq(all, f.keys(account, service))
		}
	}
	return all
}

func (x *resourceIndex) add(edit *immutable.Edit, object *posternv1.Iam_ResourcePolicy) {
	name := object.GetResource()
	resource, _ := ParseFRN(name) // It has been checked.
	compiled := compile(ResourcePolicyKind, name, object.GetDocument(), &resource)
	x.byFRN.Set(edit, name, compiled)
	if slices.ContainsFunc(compiled.statements, func(s statement) bool { return s.deny }) {
		for _, key := range resource.indexKeys() {
			x.denying.Set(edit, key, name, compiled)
		}
	}
}

func (x *resourceIndex) remove(edit *immutable.Edit, object *posternv1.Iam_ResourcePolicy) {
	name := object.GetResource()
	resource, _ := ParseFRN(name) // It has been checked.
	x.byFRN.Delete(edit, name)
	for _, key := range resource.indexKeys() {
		x.denying.Delete(edit, key, name)
	}
}

// evaluate returns a Deny of any resource that the request overlaps, or else an
// Allow of just that resource, or else nil.
func (x *resourceIndex) evaluate(e *evaluation) *statement {
	if e.resource.isSingle() {
		own, _ := x.byFRN.Get(e.resourceName)
		return own.evaluate(e)
	}
	var first *statement
	for key, candidate := range x.denying.Group(x.mostSelective(e.resource)) {
		if (first == nil || key < first.object.Key) && (e.resource.account != wildcard || e.wildcardIncludes(accountOf(key))) {
			if s := candidate.evaluate(e); s.denies() {
				first = s
			}
		}
	}
	return first
}

// mostSelective returns the request's key that has the fewest policies.
func (x *resourceIndex) mostSelective(request FRN) indexKey {
	best, fewest := indexKey{}, -1
	for key := range request.keys(request.account, request.service) {
		if count := x.denying.Len(key); fewest < 0 || count < fewest {
			best, fewest = key, count
		}
	}
	return best
}

package relations

import (
	"fmt"
	"iter"
	"maps"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

const tenantType = "tenant"

// ParentTypes are the types for which the relation to a parent is named after the parent's type.
// A model may also inherit through relations that are not parents, such as a device's tag.
var ParentTypes = []string{tenantType, "organization", "project"}

// Parents yields the tuples that put an object under another.
func (p *Policy) Parents(object string) iter.Seq[Tuple] {
	return func(yield func(Tuple) bool) {
		for _, relation := range append([]string{"parent"}, ParentTypes...) {
			if !p.Model().IsParent(TypeOf(object), relation) {
				continue
			}
			for tuple := range p.Tuples(object, relation, Tuple{}) {
				if !yield(tuple) {
					return
				}
			}
		}
	}
}

// acrossTenants does not name the other tenant, which the writer may have no right to know.
const acrossTenants = "%.200s belongs to another tenant, whose administrators choose who is in it"

// warnAcrossTenants warns of a grant to the group or role of another tenant. Names are shared, so it may well be a mistake for one's own.
func warnAcrossTenants(objects catalog.Catalog, object proto.Message, result *catalog.CheckResult) {
	if foreign := policyIn(objects).foreignUserset(textOf(object)); foreign != "" {
		result.Warnf("", acrossTenants+": check that it is the one you mean", foreign)
	}
}

// CheckTenants refuses changes that add a tuple of which [TupleKind] warns.
func CheckTenants(result catalog.Result) error {
	for _, change := range result.Changes {
		if change.Kind != TupleKind || change.Before != nil {
			continue
		}
		if foreign := policyIn(result.Catalog).foreignUserset(change.Key); foreign != "" {
			return fmt.Errorf("%s: "+acrossTenants+", and this server refuses such grants", catalog.ID{Kind: tupleKindName, Key: change.Key}, foreign)
		}
	}
	return nil
}

// foreignUserset returns the object of a tuple's userset if that and the tuple's object each lie in a tenant, and share none. Otherwise it is "".
func (p *Policy) foreignUserset(text string) string {
	if strings.Count(text, "#") < 2 || p.Model().types[tenantType] == nil {
		return ""
	}
	tuple, err := ParseTuple(text)
	holder, _, isUserset := strings.Cut(tuple.Subject, "#")
	if err != nil || !isUserset {
		return ""
	}
	theirs := p.tenantsOf(holder)
	if len(theirs) == 0 {
		return ""
	}
	ours := p.tenantsOf(tuple.Object)
	for tenant := range ours {
		if theirs[tenant] {
			return ""
		}
	}
	if len(ours) == 0 {
		return ""
	}
	return holder
}

// tenantsOf returns the tenants that an object is, or lies under.
func (p *Policy) tenantsOf(object string) map[string]bool {
	reached := map[string]bool{object: true}
	for queue := []string{object}; len(queue) > 0; queue = queue[1:] {
		for link := range p.Parents(queue[0]) {
			if !reached[link.Subject] {
				reached[link.Subject] = true
				queue = append(queue, link.Subject)
			}
		}
	}
	maps.DeleteFunc(reached, func(name string, _ bool) bool { return TypeOf(name) != tenantType })
	return reached
}

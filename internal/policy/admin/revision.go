package admin

import (
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

// RevisionView is a view of the objects at one revision, under the current guard rules. An
// object's scope can depend on other objects, which may since have been deleted or replaced.
type RevisionView struct {
	view *View
	// objects undoes the later changes, which is costly, so it is called only if a scope needs it.
	objects func() catalog.Catalog
}

// Current returns the view of the snapshot's own revision.
func (v *View) Current() RevisionView {
	return RevisionView{v, func() catalog.Catalog { return v.Catalog }}
}

// Before returns the view before the changes that led to this revision.
func (r RevisionView) Before(changes []catalog.Change) RevisionView {
	return RevisionView{r.view, sync.OnceValue(func() catalog.Catalog { return r.objects().Before(changes) })}
}

// CanRead reports whether the caller may read an object of that revision.
func (r RevisionView) CanRead(kind *catalog.Kind, object proto.Message) bool {
	switch access, all := accessByKind[kind], Everywhere(kind, Read); {
	case !access.scopeUsesCatalog:
		return r.view.Can(kind, Read, object)
	case r.view.Allows(all):
		return true
	default:
		return r.view.Reader(kind) != nil && r.view.Allows(r.view.resourceOf(access, r.objects(), Read, object))
	}
}

package admin

import (
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/postern-authz/postern/internal/policy/catalog"
)

// Moment is a view of the objects at one revision, under today's guard rules. Where
// an object is can depend on others, which may since have gone or been replaced.
type Moment struct {
	view *View
	// objects costs as much as the changes did, so it is called only where it matters.
	objects func() catalog.Catalog
}

// Now returns the moment of the view's own revision.
func (v *View) Now() Moment {
	return Moment{v, func() catalog.Catalog { return v.Catalog }}
}

// Before returns the moment before the changes that led to this one.
func (m Moment) Before(changes []catalog.Change) Moment {
	return Moment{m.view, sync.OnceValue(func() catalog.Catalog { return m.objects().Before(changes) })}
}

// CanRead reports whether the caller may read an object of that revision.
func (m Moment) CanRead(kind *catalog.Kind, object proto.Message) bool {
	switch access, all := accessByKind[kind], Everywhere(kind, Read); {
	case !access.placedByOthers:
		return m.view.Can(kind, Read, object)
	case m.view.Allows(all):
		return true
	default:
		return m.view.Reader(kind) != nil && m.view.Allows(access.resourceOf(m.objects(), Read, object))
	}
}

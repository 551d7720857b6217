// Package directory stores a bundle's entities, which describe principals, and resolves subjects with them.
package directory

import (
	"strings"
	"unicode"

	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/policy/catalog"
	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Directory finds entities. It is immutable, and the entities that it returns must
// not be modified. It is an interface for the same reason as [catalog.Catalog].
type Directory interface {
	// ByID returns the entity of a principal, given as type:id.
	ByID(principal string) (*posternv1.Entity, bool)
	// ByEmail returns the entity that has an address, in any letter case.
	ByEmail(address string) (*posternv1.Entity, bool)
	// IsEmpty reports whether there is no entity.
	IsEmpty() bool
	// Apply returns the directory after the changes of one batch, which may come in
	// any order. It ignores changes to other objects than entities.
	Apply(changes []catalog.Change) Directory
}

// Empty has no entities.
var Empty Directory = new(index)

type index struct {
	byID, byEmail immutable.Map[string, *posternv1.Entity]
}

func (d *index) Apply(changes []catalog.Change) Directory {
	next := *d
	catalog.ApplyChanges(changes, next.remove, next.add)
	return &next
}

func (d *index) remove(edit *immutable.Edit, object proto.Message) {
	if entity, ok := object.(*posternv1.Entity); ok {
		d.byID.Delete(edit, entity.GetId())
		d.byEmail.Delete(edit, foldCase(entity.GetEmail()))
	}
}

func (d *index) add(edit *immutable.Edit, object proto.Message) {
	if entity, ok := object.(*posternv1.Entity); ok {
		d.byID.Set(edit, entity.GetId(), entity)
		if entity.GetEmail() != "" {
			d.byEmail.Set(edit, foldCase(entity.GetEmail()), entity)
		}
	}
}

func (d *index) ByID(principal string) (*posternv1.Entity, bool) {
	return d.byID.Get(principal)
}

func (d *index) ByEmail(address string) (*posternv1.Entity, bool) {
	return d.byEmail.Get(foldCase(address))
}

func (d *index) IsEmpty() bool { return d.byID.Len() == 0 }

// foldCase lowers capital letters, but not other characters that lower to the same letter: an address with
// the Kelvin sign must not match one with a k.
func foldCase(address string) string {
	return strings.Map(func(char rune) rune {
		if lower := unicode.ToLower(char); unicode.ToUpper(lower) == char {
			return lower
		}
		return char
	}, address)
}

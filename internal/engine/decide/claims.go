package decide

import (
	"maps"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
	"github.com/postern-authz/postern/internal/model"
)

// Claims returns the entity's claims, as objects that are each tested alone. Unless a
// remote resolver gave them, there is one: the stored claims, the entity's name over
// those, and the given claims on top. It is built on each call, as most models read none.
func (e *Entity) Claims() []*structpb.Struct {
	var own *structpb.Struct
	switch kind, id, _ := strings.Cut(e.Principal, ":"); {
	case e.Origin.Form == audit.ByName && kind == "user":
		own = layOver(claim("userName", id), e.Given)
	case e.Origin.Form == audit.ByName && kind == "client":
		own = layOver(claim("clientId", id), e.Given)
	case e.Origin.Form == audit.ByEmail:
		own = layOver(claim("emailAddress", e.address), e.Given)
	case e.Origin.Form == audit.ByName || e.Origin.Form == audit.ByClaims:
		own = e.Given
	default:
		return e.Properties
	}
	if claims := overlay(e.storedClaims, own); claims != nil {
		return []*structpb.Struct{claims}
	}
	return []*structpb.Struct{{}}
}

func claim(name, value string) *structpb.Struct {
	return &structpb.Struct{Fields: map[string]*structpb.Value{name: structpb.NewStringValue(value)}}
}

// overlay changes neither argument. A null counts as absent, so it hides nothing.
func overlay(below, above *structpb.Struct) *structpb.Struct {
	if len(above.GetFields()) == 0 {
		return below
	}
	if len(below.GetFields()) == 0 {
		return above
	}
	return layOver(&structpb.Struct{Fields: maps.Clone(below.GetFields())}, above)
}

// layOver is overlay in place, onto claims that nothing else has yet.
func layOver(below, above *structpb.Struct) *structpb.Struct {
	for name, value := range above.GetFields() {
		if !model.IsAbsent(value) {
			below.Fields[name] = value
		}
	}
	return below
}

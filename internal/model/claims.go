package model

import (
	"cmp"
	"maps"
	"strings"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/audit"
)

// Claims returns the subject's claims, as objects that are each tested alone. Unless a
// remote resolver gave them, there is one: the stored claims, the subject's name over
// those, and the given claims on top. It is built on each call, as most models read none.
func (s *Subject) Claims() []*structpb.Struct {
	var name *structpb.Struct
	kind, id, _ := strings.Cut(s.Principal, ":")
	switch form := s.Origin.Form; {
	case form == audit.ByName && kind == "user":
		name = claim("userName", id)
	case form == audit.ByName && kind == "client":
		name = claim("clientId", id)
	case form == audit.ByEmail:
		name = claim("emailAddress", s.Origin.Address)
	case form != audit.ByName && form != audit.ByClaims:
		return s.Properties
	}
	claims := Overlay(s.Origin.StoredClaims, Overlay(name, s.Given))
	return []*structpb.Struct{cmp.Or(claims, new(structpb.Struct))}
}

func claim(name, value string) *structpb.Struct {
	return &structpb.Struct{Fields: map[string]*structpb.Value{name: structpb.NewStringValue(value)}}
}

// Overlay returns the members of both objects, and changes neither. Those above win,
// but a null counts as absent, so it hides nothing.
func Overlay(below, above *structpb.Struct) *structpb.Struct {
	if len(above.GetFields()) == 0 {
		return below
	}
	if len(below.GetFields()) == 0 {
		return above
	}
	fields := maps.Clone(below.GetFields())
	for name, value := range above.GetFields() {
		if !IsAbsent(value) {
			fields[name] = value
		}
	}
	return &structpb.Struct{Fields: fields}
}

// IsAbsent reports whether a member of claims, context or attributes is missing or null, which count the same.
func IsAbsent(value *structpb.Value) bool {
	_, null := value.GetKind().(*structpb.Value_NullValue)
	return null || value.GetKind() == nil
}

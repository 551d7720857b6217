package catalog

import (
	"github.com/google/uuid"
	"google.golang.org/protobuf/types/known/timestamppb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

// IDNoun is the noun of the symbol that each [Part]'s id is.
const IDNoun = "id"

// Part is something that has metadata of its own: an object, or a thing within
// one, such as an attribute's value.
type Part struct {
	// Name is unique among all parts of all objects.
	Name string
	// Field is the path to the metadata.
	Field    string
	Metadata *posternv1.Metadata
	// Set replaces the metadata, in an object that is not stored yet.
	Set func(*posternv1.Metadata)
}

// ID returns the part's id, which is derived from the name unless it is given.
func (p Part) ID() string {
	if id := p.Metadata.GetId(); id != "" {
		return id
	}
	return DerivedID(p.Name)
}

// DerivedID returns a UUID for a name, the same on every server.
func DerivedID(name string) string {
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte("postern:"+name)).String()
}

// ProvideIDs checks the metadata of an object's parts, and records their ids.
func (r *CheckResult) ProvideIDs(parts []Part) {
	for _, part := range parts {
		if id := part.Metadata.GetId(); id != "" {
			if parsed, err := uuid.Parse(id); err != nil || parsed.String() != id {
				r.Failf(part.Field+".id", "%.100q is not a UUID in lower case: correct it, or leave it out", id)
				continue
			}
		}
		for _, time := range []*timestamppb.Timestamp{part.Metadata.GetCreatedAt(), part.Metadata.GetUpdatedAt()} {
			if time != nil && !time.IsValid() {
				r.Failf(part.Field, "a time is out of range: leave it out")
			}
		}
		r.Provide(part.Field+".id", IDNoun, part.ID())
	}
}

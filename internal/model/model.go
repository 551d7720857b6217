// Package model holds what the policy models share: the subject of a question,
// and the terms in which a model describes its objects. The evaluators are in
// the packages below it, and none of them imports another.
package model

import (
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/policy/immutable"
)

// Subject is an entity after resolution.
type Subject struct {
	// Principal is "type:id". It is empty for claims that name nobody.
	Principal string
	// ClientID is the client through which the principal acts, if known.
	ClientID string
	// Roles are role names, without the "role:" prefix.
	Roles []string
	// Given is those claims that came with the question or its token. It may be nil.
	Given *structpb.Struct
}

// MaxNearest is how many of the rules that came closest an explanation names.
const MaxNearest = 3

// IsAbsent reports whether a member of claims, context or attributes is missing or null, which count the same.
func IsAbsent(value *structpb.Value) bool {
	_, null := value.GetKind().(*structpb.Value_NullValue)
	return null || value.GetKind() == nil
}

// Change is the creation, replacement or removal of one checked object. Before
// is nil for a creation and After is nil for a removal. Neither may be modified.
type Change struct {
	Kind          *Kind
	Key           string
	Before, After proto.Message
}

// ApplyChanges passes the objects of one batch to an index, which may get nil. All that
// goes is removed before anything is added, so a name can pass from one object to another.
func ApplyChanges(changes []Change, remove, add func(edit *immutable.Edit, object proto.Message)) {
	edit := new(immutable.Edit)
	for _, change := range changes {
		remove(edit, change.Before)
	}
	for _, change := range changes {
		add(edit, change.After)
	}
}

// Package model holds what the policy models share: the subject of a question,
// and the terms in which a model describes its objects. The evaluators are in
// the packages below it, and none of them imports another.
package model

import "google.golang.org/protobuf/types/known/structpb"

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

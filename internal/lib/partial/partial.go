// Package partial tells the engine what the verifier could read from claims that it refused.
package partial

import "google.golang.org/protobuf/types/known/structpb"

// Error says that claims do not give both a principal and its roles. If it is
// about a token, that token has passed every other check.
type Error struct {
	// Names and Roles are why those could not be read. At least one is set.
	Names, Roles error
	// Omitted is set if the issuer says that it left claims out.
	Omitted bool

	Claims *structpb.Struct
	// Principal and ClientID are empty if Names is set, and RoleNames if Roles is.
	Principal, ClientID string
	RoleNames           []string
}

func (e *Error) Error() string { return e.Unwrap().Error() }

func (e *Error) Unwrap() error {
	if e.Names != nil {
		return e.Names
	}
	return e.Roles
}

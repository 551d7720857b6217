// Package alias finds the second name of a token's principal.
//
// A Google service account is client:ID if its token has no e-mail address, and
// user:ID if it has, and the account chooses which. So denies must reach both
// names, while allows reach only the principal. The rule reads nothing but what an
// audit record holds, so that a replay agrees with the decision.
package alias

import "strings"

// Of returns the other name that denies reach, or "" if there is none.
func Of(principal, clientID string) string {
	kind, id, _ := strings.Cut(principal, ":")
	switch {
	case clientID == "":
		return ""
	case kind == "client" && id == clientID:
		return "user:" + id
	// A token that was obtained with the account's key has its address as the client id.
	case kind == "user" && (id == clientID || strings.HasSuffix(clientID, ".gserviceaccount.com")):
		return "client:" + id
	default:
		return ""
	}
}

// Package alias finds the second name of a token's principal.
//
// A Google service account is client:ID if its token has no e-mail address, and
// user:ID if it has, and the account chooses which. So denies must reach both
// names, while allows reach only the principal. The rule reads nothing but what an
// audit record holds, so that a replay agrees with the decision.
package alias

import (
	"slices"
	"strings"
)

// addressSuffix ends the e-mail address of every Google service account.
const addressSuffix = ".gserviceaccount.com"

// Of returns the other name that denies reach, or "" if there is none.
func Of(principal, clientID string) string {
	kind, id, _ := strings.Cut(principal, ":")
	switch {
	case clientID == "":
		return ""
	case kind == "client" && id == clientID:
		return "user:" + id
	// The client id is the account's address or its unique id, by how the token was obtained. The user claim may be either too.
	case kind == "user" && (id == clientID || strings.HasSuffix(clientID, addressSuffix) || strings.HasSuffix(id, addressSuffix)):
		return "client:" + id
	default:
		return ""
	}
}

// denyOnlyMark starts a subject that only denies reach. No name in a policy can hold it.
const denyOnlyMark = "\x00"

// ForDenies returns a caller's subjects and further names, marked so that package casbin
// applies their denies and not their allows. It leaves out an empty name.
func ForDenies(subjects []string, names ...string) []string {
	subjects = slices.Clip(subjects)
	for _, name := range names {
		if name != "" {
			subjects = append(subjects, denyOnlyMark+name)
		}
	}
	return subjects
}

// Split undoes [ForDenies]. It returns the caller's own subjects, and those with the further names.
func Split(subjects []string) (own, all []string) {
	isMarked := func(subject string) bool { return strings.HasPrefix(subject, denyOnlyMark) }
	if !slices.ContainsFunc(subjects, isMarked) {
		return subjects, subjects
	}
	for _, subject := range subjects {
		all = append(all, strings.TrimPrefix(subject, denyOnlyMark))
	}
	return slices.DeleteFunc(slices.Clone(subjects), isMarked), all
}

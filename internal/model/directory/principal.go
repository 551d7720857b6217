package directory

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
)

// CheckPrincipal returns an error, which shows the right spelling, unless
// principal is type:id. The id may hold more colons, and spaces within it.
func CheckPrincipal(principal string) error {
	if strings.TrimSpace(principal) == "" {
		return errors.New(`the principal is missing; write type:id, as in "user:alice"`)
	}
	if strings.ContainsFunc(principal, unicode.IsControl) {
		return fmt.Errorf("the principal %.200q holds a control character", principal)
	}
	kind, id, hasType := strings.Cut(principal, ":")
	if !hasType {
		return fmt.Errorf("the principal %.200q has no type; write type:id, as in %.200q", principal, "user:"+strings.TrimSpace(principal))
	}
	wantKind, wantID := strings.TrimSpace(kind), strings.TrimSpace(id)
	// Tokens give these types only in lower case, so a deny in another case would never match.
	if lower := strings.ToLower(wantKind); lower == "user" || lower == "client" || lower == "role" {
		wantKind = lower
	}
	switch {
	case wantKind == "" || strings.ContainsFunc(wantKind, isInvalidInType):
		return fmt.Errorf(`the principal %.200q does not start with a type; write type:id, as in "user:alice"`, principal)
	case wantID == "":
		return fmt.Errorf("the principal %.200q has no id; write type:id, as in %.200q", principal, wantKind+":alice")
	case wantKind != kind || wantID != id:
		return fmt.Errorf("the principal %.200q is misspelt; write %.200q", principal, wantKind+":"+wantID)
	default:
		return nil
	}
}

func isInvalidInType(char rune) bool {
	return !unicode.IsLetter(char) && !unicode.IsDigit(char) && !strings.ContainsRune("_-./", char)
}

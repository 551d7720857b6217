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
	rightKind, rightID := strings.TrimSpace(kind), strings.TrimSpace(id)
	// No token gives these types in another case, so a deny would miss them.
	if lower := strings.ToLower(rightKind); lower == "user" || lower == "client" || lower == "role" {
		rightKind = lower
	}
	switch {
	case rightKind == "" || strings.ContainsFunc(rightKind, isForeignToType):
		return fmt.Errorf(`the principal %.200q does not start with a type; write type:id, as in "user:alice"`, principal)
	case rightID == "":
		return fmt.Errorf("the principal %.200q has no id; write type:id, as in %.200q", principal, rightKind+":alice")
	case rightKind != kind || rightID != id:
		return fmt.Errorf("the principal %.200q is misspelt; write %.200q", principal, rightKind+":"+rightID)
	default:
		return nil
	}
}

func isForeignToType(char rune) bool {
	return !unicode.IsLetter(char) && !unicode.IsDigit(char) && !strings.ContainsRune("_-./", char)
}

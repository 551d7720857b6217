package abac

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/postern-authz/postern/internal/model"
)

const maxSelectorLength = 1024

// selectorStep is a key and the indexes after it.
var selectorStep = regexp.MustCompile(`^([^\[\]]*)(\[(0|[1-9][0-9]{0,8})?\])*$`)

// checkSelector is strict because a selector that picks nothing makes not_in hold for everyone.
func checkSelector(selector string) error {
	switch {
	case selector == "":
		return errors.New("a selector is required, such as .department or .groups[].name")
	case len(selector) > maxSelectorLength:
		return fmt.Errorf("the selector is too long: use at most %d bytes", maxSelectorLength)
	}
	if fix := selectorFix(selector); fix != "" {
		return fmt.Errorf("%s is no valid selector: %s", model.Quote(selector), fix)
	}
	return nil
}

// selectorFix says how to correct a selector, or returns "" if it is valid.
func selectorFix(selector string) string {
	path, dotted := strings.CutPrefix(selector, ".")
	switch {
	case !dotted:
		return "start it with a dot, as in .department"
	case strings.ContainsAny(path, `"\`) || strings.Contains(selector, ".'") || strings.Contains(path, "['"):
		return "write a key as it is, without quotes or escapes, as in .https://example.com/roles"
	case strings.ContainsAny(path, "*|"):
		return "there are no wildcards or pipes; [] picks every element of a list"
	case strings.ContainsFunc(path, func(r rune) bool { return !unicode.IsPrint(r) }):
		return "remove the invisible character"
	}
	for step := range strings.SplitSeq(path, ".") {
		switch match := selectorStep.FindStringSubmatch(step); {
		case match == nil:
			return "brackets follow a key and hold nothing or an index, as in .groups[] or .groups[0].name"
		case match[1] == "":
			return "put a key after every dot"
		case match[1] != strings.TrimSpace(match[1]):
			return "remove the spaces around the key"
		}
	}
	return ""
}

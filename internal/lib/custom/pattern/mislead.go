package pattern

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	colonSegment = regexp.MustCompile(`(^|/):[A-Za-z_]`)
	braceSegment = regexp.MustCompile(`\{[A-Za-z_][^,{}/]*\}`)
	// regexpSyntax is what a name or a glob is unlikely to hold.
	regexpSyntax = regexp.MustCompile(`^\^|\$$|^\.\*$|/\.\*|\.\+|\\[dws]|\([^)]*\|[^)]*\)|\)\|\(`)
	// repeatedLetter is a star that repeats the character before it.
	repeatedLetter = regexp.MustCompile(`[\w:-]\*`)
	colonInName    = regexp.MustCompile(`[^/(?]:[^/]`)
	twoBraces      = regexp.MustCompile(`\}[^/]*\{`)
)

// HasParameter reports whether a text has a part such as "/:id" or "{id}".
func HasParameter(text string) bool {
	return colonSegment.MatchString(text) || braceSegment.MatchString(text)
}

// Misleads says how a text matches other than it seems to, or returns "". Any function but one of [Functions] is equality.
func Misleads(function, text string) string {
	why := misreading(function, text)
	if why == "" {
		return ""
	}
	return fmt.Sprintf("in %.120q, %s %s", text, function, why)
}

func misreading(function, text string) string {
	isRoute := strings.HasPrefix(function, KeyMatch) && function != KeyMatch
	readsBraces := isRoute && function != KeyMatch2
	switch _, afterStar, _ := strings.Cut(text, "*"); {
	case function == IPMatch:
		return ""
	case function == KeyMatch && strings.Trim(afterStar, "*") != "":
		return "ignores all that follows the first star"
	case function != KeyMatch2 && colonSegment.MatchString(text):
		return `gives ":name" no meaning; that is for keyMatch2`
	case !readsBraces && braceSegment.MatchString(text) && !strings.Contains(text, `\p{`):
		return `does not read "{name}" as a parameter; that is for keyMatch3`
	case function == KeyMatch2 && colonInName.MatchString(text):
		return "reads all from the colon to the next slash as a parameter, which matches any text"
	case readsBraces && twoBraces.MatchString(text):
		return "reads all from the first brace of a segment to its last as one parameter"
	case (isRoute || function == RegexMatch) && repeatedLetter.MatchString(text) && !strings.Contains(text, `\`):
		return `reads the star as repeating the character before it; write ".*" for any text`
	case function == RegexMatch && strings.Contains(text, "/*"):
		return `reads "/*" as any number of slashes; write "/.*" for any text`
	case function == RegexMatch && strings.Contains(text, "/") && !isAnchored(text):
		return `finds a match anywhere within a value; write "^" and "$" around it`
	case !isRoute && function != RegexMatch && regexpSyntax.MatchString(text):
		return "reads no regular expression"
	default:
		return ""
	}
}

func isAnchored(expression string) bool {
	return (strings.HasPrefix(expression, "^") || strings.HasPrefix(expression, ".*") || strings.HasPrefix(expression, "(^")) &&
		(strings.HasSuffix(strings.TrimRight(expression, ")"), "$") || strings.HasSuffix(expression, ".*") || strings.HasSuffix(expression, "/"))
}

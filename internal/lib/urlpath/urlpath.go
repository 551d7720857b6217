// Package urlpath tells which paths a rule can safely be matched against.
package urlpath

import (
	"path"
	"strings"
)

// NotPlainMessage says what is wrong with a path that is not plain.
const NotPlainMessage = `the path has an empty, "." or ".." segment`

// IsPlain reports whether an absolute path can be read in one way only. A handler
// may read /open/../secret as /secret, where a rule would see /open/*.
func IsPlain(text string) bool {
	clean := path.Clean(text)
	return path.IsAbs(text) && (text == clean || (text == clean+"/" && clean != "/"))
}

// CanMatch reports whether a rule's path, which may lack its leading slash and end in
// a star, matches any plain path. A request for any other is always refused.
func CanMatch(pattern string) bool {
	return IsPlain("/" + strings.TrimPrefix(strings.Replace(pattern, "*", "x", 1), "/"))
}

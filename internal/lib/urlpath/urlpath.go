// Package urlpath tells which paths a rule can safely be matched against.
package urlpath

import "path"

// NotPlainMessage says what is wrong with a path that is not plain.
const NotPlainMessage = `the path has an empty, "." or ".." segment`

// IsPlain reports whether an absolute path can be read in one way only. A handler
// may read /open/../secret as /secret, where a rule would see /open/*.
func IsPlain(text string) bool {
	clean := path.Clean(text)
	return path.IsAbs(text) && (text == clean || (text == clean+"/" && clean != "/"))
}

//go:build !unix

package follow

import "io/fs"

// checkPrivate has no owner or mode to go by here.
func checkPrivate(fs.FileInfo) error { return nil }

// Package checkrelease holds the tests that install, import and run the last commit as a user would.
// They see nothing that is not committed. `make check-release` runs them.
package checkrelease

// Package following holds the tests in which guarded services follow real servers.
package following

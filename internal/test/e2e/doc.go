// Package e2e holds the tests that run real servers, as processes, over real databases.
package e2e

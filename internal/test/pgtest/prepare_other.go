//go:build !unix

package pgtest

import "syscall"

// prepare fails, as the supervisor needs a Unix shell.
func prepare() (folder string, attributes *syscall.SysProcAttr, err error) {
	return "", nil, errNotInstalled
}

//go:build unix

package pgtest

import (
	"errors"
	"os"
	"syscall"
)

// nobody is the conventional id of the user and the group without rights.
const nobody = 65534

// prepare makes a cluster's folder, and says how to run its supervisor: in a session
// of its own, so that a signal to the test's process group spares it.
func prepare() (folder string, attributes *syscall.SysProcAttr, err error) {
	attributes = &syscall.SysProcAttr{Setsid: true}
	if os.Geteuid() != 0 {
		folder, err = os.MkdirTemp("", "pgtest")
		return folder, attributes, err
	}
	// PostgreSQL refuses to run as root, whose TMPDIR may be closed to others.
	attributes.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	folder, err = os.MkdirTemp("/tmp", "pgtest")
	if err != nil {
		return "", nil, err
	}
	if err := os.Chown(folder, nobody, nobody); err != nil {
		return "", nil, errors.Join(err, os.Remove(folder))
	}
	return folder, attributes, nil
}

//go:build unix

package follow

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// checkPrivate refuses a file that a stranger could have written, as in a shared /tmp.
// It accepts one that its group can write, since Kubernetes' fsGroup makes every file so.
func checkPrivate(info fs.FileInfo) error {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && stat.Uid != 0 && int(stat.Uid) != os.Geteuid() {
		return fmt.Errorf("it belongs to another user, %d", stat.Uid)
	}
	if info.Mode()&0o002 != 0 {
		return errors.New("anyone can write it")
	}
	return nil
}

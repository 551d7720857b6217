package watch

import (
	"io/fs"
	"syscall"
)

// changeTime returns when a file was last touched in any way, or 0 if that is
// unknown. Unlike the modification time, no tool can set it back.
func changeTime(info fs.FileInfo) int64 {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return stat.Ctim.Nano()
	}
	return 0
}

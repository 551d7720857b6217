package watch

import (
	"hash/maphash"
	"os"
	"slices"

	"github.com/postern-authz/postern/internal/lib/source"
)

// maxHashedBytes is how much of a folder is read at each poll. Content is the
// surest sign of a change, but large files are known by their metadata.
const maxHashedBytes = 1 << 20

var seed = maphash.MakeSeed()

// stamp is the state of a folder at one moment.
type stamp struct {
	files []fileStamp
	fault string
}

type fileStamp struct {
	source.Entry

	hashed  bool
	content uint64
	fault   string
}

func (w *Watcher) stamp() stamp {
	entries, err := source.List(w.config.Folder, w.config.Wanted)
	if err != nil {
		return stamp{fault: err.Error()}
	}
	files := make([]fileStamp, len(entries))
	budget := int64(maxHashedBytes)
	for i, entry := range entries {
		files[i].Entry = entry
		if entry.Info.Size() > budget {
			continue
		}
		budget -= entry.Info.Size()
		file, err := source.ReadFile(w.config.Folder, entry.Name, maxHashedBytes)
		if err != nil {
			files[i].fault = err.Error()
		}
		files[i].hashed, files[i].content = true, maphash.Bytes(seed, file.Data)
	}
	return stamp{files: files}
}

// describes reports whether files are the ones that were stamped. Stamps taken
// before and after a read would miss a change that was undone between them.
func (s stamp) describes(files []source.File) bool {
	return s.fault == "" && slices.EqualFunc(s.files, files, func(stamped fileStamp, file source.File) bool {
		return stamped.Name == file.Name && (!stamped.hashed || stamped.content == maphash.Bytes(seed, file.Data))
	})
}

func (s stamp) equal(other stamp) bool {
	return s.fault == other.fault && slices.EqualFunc(s.files, other.files, fileStamp.equal)
}

func (f fileStamp) equal(other fileStamp) bool {
	if f.Name != other.Name || f.hashed != other.hashed {
		return false
	}
	if f.hashed {
		return f.content == other.content && f.fault == other.fault
	}
	a, b := f.Info, other.Info
	// SameFile is false even of a file and itself if it is not on a real file system.
	replaced := os.SameFile(a, a) && !os.SameFile(a, b)
	return !replaced && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && a.Mode() == b.Mode() &&
		changeTime(a) == changeTime(b)
}

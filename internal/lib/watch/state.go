package watch

import (
	"hash/maphash"
	"os"
	"slices"
	"time"

	"github.com/postern-authz/postern/internal/lib/source"
)

// maxHashedBytes is how much of a folder is read at each poll. Content is the
// surest sign of a change, but large files are compared by their metadata.
const maxHashedBytes = 1 << 20

var seed = maphash.MakeSeed()

// folderState is the state of a folder at one time.
type folderState struct {
	files []fileState
	// unread is in the state because removing such a file can make a refused folder load.
	unread  source.Problems
	errText string
}

type fileState struct {
	source.Entry

	hashed  bool
	content uint64
	errText string
}

func (w *Watcher) scan() folderState {
	entries, err := source.List(w.config.Folder, w.config.Wanted)
	if err != nil {
		return folderState{errText: err.Error()}
	}
	files := make([]fileState, len(entries))
	budget := int64(maxHashedBytes)
	for i, entry := range entries {
		files[i].Entry = entry
		if entry.Info.Size() > budget {
			continue
		}
		budget -= entry.Info.Size()
		file, err := source.ReadFile(w.config.Folder, entry.Name, maxHashedBytes)
		if err != nil {
			files[i].errText = err.Error()
		}
		files[i].hashed, files[i].content = true, maphash.Bytes(seed, file.Data)
	}
	if w.config.File != "" {
		files = slices.Concat(files, []fileState{scanFile(w.config.File, w.config.MaxFileBytes)})
	}
	return folderState{files: files, unread: w.unreadFiles()}
}

func scanFile(path string, maxBytes int64) fileState {
	file, err := source.ReadPath(path, maxBytes)
	state := fileState{Entry: source.Entry{Name: path}, hashed: true, content: maphash.Bytes(seed, file.Data)}
	if err != nil {
		state.errText = err.Error()
	}
	return state
}

// unreadFiles returns the files that seem to hold policy, but are not wanted.
func (w *Watcher) unreadFiles() source.Problems {
	if time.Since(w.unreadAt) >= unreadInterval {
		rules, others := source.Unread(w.config.Folder, w.config.Wanted)
		w.unread, w.unreadAt = slices.Concat(rules, others), time.Now()
	}
	return w.unread
}

// describes reports whether files are the ones that were scanned. Scans made
// before and after a read would miss a change that was undone between them.
func (s folderState) describes(files []source.File) bool {
	return s.errText == "" && slices.EqualFunc(s.files, files, func(scanned fileState, file source.File) bool {
		return scanned.Name == file.Name && (!scanned.hashed || scanned.content == maphash.Bytes(seed, file.Data))
	})
}

func (s folderState) equal(other folderState) bool {
	return s.errText == other.errText && slices.Equal(s.unread, other.unread) && slices.EqualFunc(s.files, other.files, fileState.equal)
}

func (f fileState) equal(other fileState) bool {
	if f.Name != other.Name || f.hashed != other.hashed {
		return false
	}
	if f.hashed {
		return f.content == other.content && f.errText == other.errText
	}
	a, b := f.Info, other.Info
	// SameFile is false even of a file and itself if it is not on a real file system.
	replaced := os.SameFile(a, a) && !os.SameFile(a, b)
	return !replaced && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime()) && a.Mode() == b.Mode() &&
		changeTime(a) == changeTime(b)
}

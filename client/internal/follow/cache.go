package follow

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
)

const (
	// A cache file is this line, the SHA-256 of the rest, the set's name with its length, and a FollowResponse.
	cacheHeader   = "postern rule cache 1\n"
	maxCacheBytes = 3 * ruleset.MaxEncodedBytes
	// A temporary file older than abandonedAfter was left by a crash.
	temporaryPrefix = ".postern-tmp-"
	abandonedAfter  = time.Hour
	// neglectedAfter is several heartbeats.
	neglectedAfter = time.Minute
)

// cache keeps one set in a file, whose modification time is when the set was last known to be the server's.
type cache struct {
	ruleSet, dir, path string
	// file is what this follower last read or wrote, and sum the hash in it. Another process may have replaced it since.
	file fs.FileInfo
	sum  [sha256.Size]byte
}

func openCache(dir, ruleSet string) (*cache, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), temporaryPrefix) {
			continue
		}
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(filepath.Join(dir, entry.Name())) // It only takes up room.
		}
	}
	return &cache{ruleSet: ruleSet, dir: dir, path: filepath.Join(dir, ruleSet+".rules")}, err
}

// load returns no message and no error if there is no file.
func (c *cache) load() (message *posternv1.FollowResponse, confirmed time.Time, err error) {
	info, data, err := readPrivate(c.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, time.Time{}, nil
	}
	if err == nil {
		message, err = c.decode(data)
	}
	if err != nil {
		return nil, time.Time{}, err
	}
	c.file, c.sum = info, [sha256.Size]byte(data[len(cacheHeader):])
	// A clock that was set back must not make the rules fresh for longer.
	return message, time.Now().Add(-max(0, time.Since(info.ModTime()))), nil
}

// readPrivate reads a file that no stranger can have written.
func readPrivate(path string) (fs.FileInfo, []byte, error) {
	info, err := os.Lstat(path)
	switch {
	case err != nil:
		return nil, nil, err
	case !info.Mode().IsRegular():
		return nil, nil, errors.New("it is not a regular file")
	case info.Size() > maxCacheBytes:
		return nil, nil, errors.New("it is larger than any rule set")
	}
	if err := checkPrivate(info); err != nil {
		return nil, nil, err
	}
	file, err := os.Open(path) //nolint:gosec // The program chose the directory.
	if err != nil {
		return nil, nil, err
	}
	defer file.Close()
	if opened, err := file.Stat(); err != nil || !os.SameFile(info, opened) {
		return nil, nil, errors.New("it was replaced while it was read")
	}
	var data bytes.Buffer
	_, err = data.ReadFrom(file)
	return info, data.Bytes(), err
}

func (c *cache) decode(data []byte) (*posternv1.FollowResponse, error) {
	data, ok := bytes.CutPrefix(data, []byte(cacheHeader))
	if !ok {
		return nil, errors.New("it is damaged, or no rule cache of this release: its first line is unknown")
	}
	if len(data) < sha256.Size || sha256.Sum256(data[sha256.Size:]) != [sha256.Size]byte(data) {
		return nil, errors.New("it is damaged: its content does not have its checksum")
	}
	data = data[sha256.Size:]
	name, length := protowire.ConsumeString(data)
	if length < 0 || name != c.ruleSet {
		return nil, fmt.Errorf("it belongs to the rule set %.100q", name)
	}
	message := new(posternv1.FollowResponse)
	return message, proto.Unmarshal(data[length:], message)
}

// save replaces the file. If it cannot, it removes it, so that a restart does not bring back older rules.
func (c *cache) save(message *posternv1.FollowResponse) error {
	content, err := proto.MarshalOptions{}.MarshalAppend(protowire.AppendString(nil, c.ruleSet), message)
	if err != nil {
		return err
	}
	sum := sha256.Sum256(content)
	if sum == c.sum && c.touch() {
		return nil
	}
	c.sum = sum
	if c.file, err = c.replace(slices.Concat([]byte(cacheHeader), sum[:], content)); err == nil {
		return nil
	}
	if kept := os.Remove(c.path); kept != nil && !errors.Is(kept, fs.ErrNotExist) {
		return fmt.Errorf("%w; older rules are left there: %w", err, kept)
	}
	return err
}

// replace leaves either the old file or the new one, whenever the machine may crash.
func (c *cache) replace(data []byte) (fs.FileInfo, error) {
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.CreateTemp(c.dir, temporaryPrefix) // Only its owner can read it.
	if err != nil {
		return nil, err
	}
	defer os.Remove(file.Name())
	_, writeErr := file.Write(data)
	info, statErr := file.Stat()
	if err := errors.Join(writeErr, statErr, file.Sync(), file.Close()); err != nil {
		return nil, err
	}
	if err := os.Rename(file.Name(), c.path); err != nil {
		return nil, err
	}
	if dir, err := os.Open(c.dir); err == nil {
		_ = errors.Join(dir.Sync(), dir.Close()) // Not every system can sync a directory.
	}
	return info, nil
}

// touch marks the file as current, if it is still the one that this follower knows.
func (c *cache) touch() bool {
	info, err := os.Lstat(c.path)
	return err == nil && os.SameFile(info, c.file) && info.Size() == c.file.Size() && os.Chtimes(c.path, time.Time{}, time.Now()) == nil
}

// isNeglected reports whether the file is missing, or is no longer touched by the process that wrote it.
func (c *cache) isNeglected() bool {
	info, err := os.Lstat(c.path)
	return err != nil || time.Since(info.ModTime()) > neglectedAfter
}

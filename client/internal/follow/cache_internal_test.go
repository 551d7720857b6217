package follow

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
)

func savedCache(t *testing.T) *cache {
	t.Helper()
	c, err := openCache(t.TempDir(), "notes")
	if err == nil {
		err = c.save(&posternv1.FollowResponse{LivePart: []byte("old")})
	}
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestAFailedSaveLeavesNoOlderRules(t *testing.T) {
	t.Parallel()
	c := savedCache(t)
	c.dir = filepath.Join(c.path, "no room") // No temporary file can be made, as on a full disk.
	if c.save(&posternv1.FollowResponse{LivePart: []byte("new")}) == nil {
		t.Fatal("it was saved")
	}
	if message, _, err := c.load(); message != nil || err != nil {
		t.Errorf("the cache holds %v: %v", message, err)
	}
}

func TestAnotherUsersCacheIsRefused(t *testing.T) {
	t.Parallel()
	c := savedCache(t)
	if os.Chown(c.path, 4242, -1) != nil {
		t.Skip("needs root, to give a file away")
	}
	if _, _, err := c.load(); err == nil || !strings.Contains(err.Error(), "another user") {
		t.Errorf("got %v", err)
	}
}

package followers

import (
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/internal/lib/ruleset"
	"github.com/postern-authz/postern/internal/lib/source"
)

func TestLaterFilesHoldAFollowerOnlyForAWhile(t *testing.T) {
	t.Parallel()
	own := &posternv1.RuleSetVersion{Checksum: "own", Time: timestamppb.New(time.Now().Add(-time.Hour))}
	for age, want := range map[time.Duration]bool{time.Minute: true, -time.Minute: true, 3 * time.Minute: false, -time.Hour: false} {
		if filesMayLag(own, &posternv1.FollowRequest{LiveChecksum: "other", LiveTime: timestamppb.New(time.Now().Add(-age))}) != want {
			t.Errorf("files that were read %s ago: want %t", age, want)
		}
	}
}

func TestASetsFollowersShareEachEncoding(t *testing.T) {
	t.Parallel()
	feeds := newFeeds()
	first, leaveFirst := feeds.join("notes")
	second, leaveSecond := feeds.join("notes")
	encode := func(feed *feed, text string) *byte {
		files := ruleset.Encode([]source.File{{Name: "rules.csv", Data: []byte(text)}}, "")
		encoded, err := feed.encode(&ruleset.Rules{Files: files, Version: &posternv1.RuleSetVersion{Checksum: ruleset.Checksum(files)}})
		if err != nil {
			t.Fatal(err)
		}
		return &encoded[0]
	}
	replaced, live, shadow := encode(first, "replaced"), encode(first, "live"), encode(first, "shadow")
	if encode(second, "live") != live || encode(second, "shadow") != shadow {
		t.Error("a version is encoded for each follower")
	}
	if encode(second, "replaced") == replaced {
		t.Error("a version that was replaced is still held")
	}
	leaveFirst()
	leaveSecond()
	if len(feeds.byName) > 0 {
		t.Error("a set that nobody follows is still held")
	}
}

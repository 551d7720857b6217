package casbin_test

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/postern-authz/postern/casbin"
	"github.com/postern-authz/postern/internal/test/testkit"
)

func isClosed(replaced <-chan struct{}) bool {
	select {
	case <-replaced:
		return true
	default:
		return false
	}
}

func TestWatch(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		dir, metrics := t.TempDir(), sdkmetric.NewManualReader()
		write := func(text string) {
			testkit.WriteFile(t, filepath.Join(dir, "p.csv"), text)
			time.Sleep(3 * time.Second)
			synctest.Wait()
		}
		var log bytes.Buffer
		write("p, r, doc, read, *, allow")
		watcher, err := casbin.Watch(os.DirFS(dir), casbin.WithMode(casbin.ModeResource),
			casbin.WithLogger(slog.New(slog.NewTextHandler(&log, nil))), casbin.WithMeterProvider(sdkmetric.NewMeterProvider(sdkmetric.WithReader(metrics))))
		if err != nil {
			t.Fatal(err)
		}
		defer watcher.Close()
		first := watcher.Current()
		want := func(revision uint64, allowed, failed bool) {
			t.Helper()
			now := watcher.Current()
			if now.Revision != revision || now.Policy.Enforce(reader, readDoc).Allowed != allowed || (watcher.Err() != nil) != failed ||
				isClosed(now.Replaced) || isClosed(first.Replaced) != (revision > 1) {
				t.Fatalf("got revision %d of %q and the error %v, want revision %d", now.Revision, lines(now.Policy), watcher.Err(), revision)
			}
		}
		want(1, true, false)
		write("p, role:r, /doc, read, deny") // The mode holds for reloads too.
		want(1, true, true)
		write(docRules("*, deny"))
		want(2, false, false)

		for _, part := range []string{"is read as a role", "mode v2 takes only", "revision=2"} {
			if strings.Count(log.String(), part) != 1 {
				t.Errorf("want %q once in the log:\n%s", part, &log)
			}
		}
		var collected metricdata.ResourceMetrics
		if err := metrics.Collect(t.Context(), &collected); err != nil || len(collected.ScopeMetrics) != 1 {
			t.Errorf("got the metrics %v and the error %v, want the reloads", collected, err)
		}
	})
}

func TestWatchNeedsAPolicyToStart(t *testing.T) {
	t.Parallel()
	if watcher, err := casbin.Watch(fstest.MapFS{}); watcher != nil || err == nil || !strings.Contains(err.Error(), "no .csv file") {
		t.Errorf("got the error %v, want one about the missing file", err)
	}
}

func TestHolder(t *testing.T) {
	t.Parallel()
	const setters, sets = 4, 200
	var holder casbin.Holder
	first := holder.Current()
	if first.Revision != 0 || first.Policy.Enforce(reader, readDoc).Allowed {
		t.Fatalf("the zero Holder has %+v", first)
	}
	policy := parse(t, docRules("*, allow"))
	var group sync.WaitGroup
	for range setters {
		group.Go(func() {
			for range sets {
				holder.Set(policy)
			}
		})
	}
	for before := first; before.Revision < setters*sets; {
		<-before.Replaced
		now := holder.Current()
		if now.Revision <= before.Revision || now.Policy != policy {
			t.Fatalf("revision %d was replaced by %+v", before.Revision, now)
		}
		before = now
	}
	group.Wait()
}

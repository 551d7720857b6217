package watch_test

import (
	"bytes"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/lib/watch"
	"github.com/postern-authz/postern/internal/test/testkit"
)

// Every test runs on real files and a fake clock. synctest also fails a test that leaves a goroutine.

// reloadDeadline is how soon a change must be in force.
const reloadDeadline = 3 * time.Second

// large makes a file too large to be hashed at every poll.
var large = strings.Repeat(" ", 2<<20)

// fixture is a watched folder. Its policy is the text of its files, which must not hold "bad".
type fixture struct {
	t       *testing.T
	dir     string
	watcher *watch.Watcher
	metrics *sdkmetric.ManualReader

	mu     sync.Mutex
	served []string
	log    bytes.Buffer
	// onOpen, if set, runs before a file is opened, and can make that fail.
	onOpen func(name string) error
}

func run(t *testing.T, test func(f *fixture)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		test(&fixture{t: t, dir: filepath.Join(t.TempDir(), "policy"), metrics: sdkmetric.NewManualReader()})
	})
}

func (f *fixture) Open(name string) (fs.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.onOpen != nil && name != "." {
		if err := f.onOpen(name); err != nil {
			return nil, err
		}
	}
	return os.DirFS(f.dir).Open(name)
}

func (f *fixture) Stat(name string) (fs.FileInfo, error) { return fs.Stat(os.DirFS(f.dir), name) }

func (f *fixture) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(line)
}

func (f *fixture) logged() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.String()
}

func (f *fixture) intercept(onOpen func(name string) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.onOpen = onOpen
}

func (f *fixture) load(files []source.File) error {
	var all []byte
	for _, file := range files {
		all = append(all, bytes.TrimSpace(file.Data)...)
	}
	text := string(all)
	if strings.Contains(text, "panic") {
		panic(text)
	}
	if strings.Contains(text, "bad") {
		return errors.New("a bad rule")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.served = append(f.served, text)
	return nil
}

func (f *fixture) tryStart() (err error) {
	f.watcher, err = watch.Start(watch.Config{
		Folder: f, Wanted: func(name string) bool { return strings.HasSuffix(name, ".csv") }, MaxFileBytes: 3 << 20, Load: f.load,
		Logger: slog.New(slog.NewTextHandler(f, nil)), Meters: sdkmetric.NewMeterProvider(sdkmetric.WithReader(f.metrics)),
	})
	return err
}

func (f *fixture) start() {
	f.t.Helper()
	f.must(f.tryStart())
	f.t.Cleanup(f.watcher.Close)
}

func (f *fixture) path(name string) string { return filepath.Join(f.dir, name) }

func (f *fixture) write(name, text string) { testkit.WriteFile(f.t, f.path(name), text) }

func (f *fixture) must(errs ...error) {
	f.t.Helper()
	if err := errors.Join(errs...); err != nil {
		f.t.Fatal(err)
	}
}

// keepingModTime changes a file, and gives it back its modification time.
func (f *fixture) keepingModTime(name string, change func()) {
	before, err := os.Stat(f.path(name))
	f.must(err)
	change()
	f.must(os.Chtimes(f.path(name), before.ModTime(), before.ModTime()))
}

func wait(duration time.Duration) {
	time.Sleep(duration)
	synctest.Wait()
}

// wantServed checks every policy that has been in force, once reloadDeadline has passed.
func (f *fixture) wantServed(want ...string) {
	f.t.Helper()
	wait(reloadDeadline)
	f.mu.Lock()
	defer f.mu.Unlock()
	if !slices.Equal(f.served, want) {
		f.t.Fatalf("served %q, want %q", f.served, want)
	}
}

func (f *fixture) wantReloads(ok, failed int64) {
	f.t.Helper()
	var collected metricdata.ResourceMetrics
	f.must(f.metrics.Collect(f.t.Context(), &collected))
	sum, _ := collected.ScopeMetrics[0].Metrics[0].Data.(metricdata.Sum[int64])
	counts := map[string]int64{}
	for _, point := range sum.DataPoints {
		result, _ := point.Attributes.Value("result")
		counts[result.AsString()] = point.Value
	}
	logged := int64(strings.Count(f.logged(), "level=ERROR"))
	if len(counts) != 2 || counts["ok"] != ok || counts["failed"] != failed || logged != failed {
		f.t.Errorf("counted %v and logged %d failures, want %d ok and %d failed", counts, logged, ok, failed)
	}
}

func TestNoticesChanges(t *testing.T) {
	t.Parallel()
	tests := map[string]func(f *fixture, text string){
		"in place": func(f *fixture, text string) { f.write("a.csv", text+" ") },
		"same size and time": func(f *fixture, text string) {
			if runtime.GOOS != "linux" && runtime.GOOS != "darwin" && len(text) > len(large) {
				f.t.Skip("files have no change time here")
			}
			// The kernel's clock is coarse, and the fake one does not move it.
			f.write(".probe", "")
			first, _ := os.Stat(f.path(".probe"))
			for now := first; now.ModTime().Equal(first.ModTime()); now, _ = os.Stat(f.path(".probe")) {
				f.write(".probe", "x")
			}
			f.keepingModTime("a.csv", func() { f.write("a.csv", text) })
		},
		"renamed into place": func(f *fixture, text string) {
			f.write(".a.tmp", text)
			f.keepingModTime("a.csv", func() { f.must(os.Rename(f.path(".a.tmp"), f.path("a.csv"))) })
		},
		"moved to a sub-folder": func(f *fixture, text string) {
			f.write("sub/b.csv", text)
			f.must(os.Remove(f.path("a.csv")))
		},
		"folder replaced": func(f *fixture, text string) {
			f.write("../next/a.csv", text)
			f.must(os.RemoveAll(f.dir), os.Rename(f.path("../next"), f.dir))
		},
	}
	for name, change := range tests {
		for size, padding := range map[string]string{"small": "", "large": large} {
			t.Run(name+"/"+size, func(t *testing.T) {
				t.Parallel()
				run(t, func(f *fixture) {
					f.write("a.csv", "one"+padding)
					f.start()
					f.wantServed("one")
					change(f, "two"+padding)
					f.wantServed("one", "two")
					f.wantServed("one", "two")
					f.wantReloads(1, 0)
				})
			})
		}
	}
}

func TestFollowsKubernetesMounts(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		mount := func(version string) {
			f.write(".."+version+"/a.csv", version)
			f.write(".."+version+"/b.csv", version+large)
			f.must(os.Symlink(".."+version, f.path("..data_tmp")), os.Rename(f.path("..data_tmp"), f.path("..data")))
		}
		mount("1")
		f.must(os.Symlink("..data/a.csv", f.path("a.csv")), os.Symlink("..data/b.csv", f.path("b.csv")))
		// A swap between the reads of two files must not give half of each version.
		swapAtB := func(version string) {
			f.intercept(func(name string) error {
				if name == "b.csv" {
					mount(version)
					f.onOpen = nil
				}
				return nil
			})
		}
		swapAtB("2")
		f.start()
		mount("3")
		f.must(os.RemoveAll(f.path("..2")))
		f.wantServed("22", "33")
		swapAtB("5")
		mount("4")
		wait(reloadDeadline)
		f.wantServed("22", "33", "55")
	})
}

func TestNeverServesHalfAFile(t *testing.T) {
	t.Parallel()
	for size, padding := range map[string]string{"small": "", "large": large} {
		t.Run(size, func(t *testing.T) {
			t.Parallel()
			run(t, func(f *fixture) {
				f.write("a.csv", "old")
				f.start()
				file, err := os.Create(f.path("a.csv"))
				f.must(err)
				defer file.Close()
				for _, part := range []string{padding + "allow,", "allow,", "allow,", "deny"} {
					wait(1400 * time.Millisecond)
					_, err := file.WriteString(part)
					f.must(err)
				}
				f.wantServed("old", "allow,allow,allow,deny")
				f.wantReloads(1, 0)
			})
		})
	}
}

func TestNeverServesWhatOnlyTheReadSaw(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		f.write("a.csv", "allow,deny")
		opens := 0
		f.intercept(func(string) error {
			text := "allow,deny"
			opens++
			if opens == 2 { // The scans before and after see the whole file.
				text = "allow,"
			}
			f.write("a.csv", text)
			return nil
		})
		f.start()
		f.wantServed("allow,deny")
	})
}

func TestKeepsTheLastGoodPolicy(t *testing.T) {
	t.Parallel()
	tests := map[string]struct {
		invalidate func(f *fixture)
		want       string
	}{
		"refused":     {func(f *fixture) { f.write("a.csv", "bad") }, "a bad rule"},
		"panic":       {func(f *fixture) { f.write("a.csv", "panic") }, "panicked"},
		"too large":   {func(f *fixture) { f.write("a.csv", large+large) }, "larger than the limit"},
		"empty":       {func(f *fixture) { f.must(os.Remove(f.path("a.csv"))) }, "lost all its files"},
		"vanished":    {func(f *fixture) { f.must(os.RemoveAll(f.dir)) }, "cannot read the policy folder"},
		"broken link": {func(f *fixture) { f.must(os.Symlink("nowhere", f.path("denies"))) }, "denies: cannot read it"},
		"unreadable":  {func(f *fixture) { f.intercept(func(string) error { return fs.ErrPermission }) }, "permission denied"},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, func(f *fixture) {
				f.write("a.csv", "good")
				f.start()
				f.wantReloads(0, 0)
				test.invalidate(f)
				f.wantServed("good")
				if err := f.watcher.Err(); err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(f.logged(), test.want) {
					f.t.Errorf("got the error %v and the log %q, want %q in both", err, f.logged(), test.want)
				}
				wait(10 * reloadDeadline)
				f.wantReloads(0, 1)

				f.intercept(nil)
				f.must(os.RemoveAll(f.dir))
				f.write("a.csv", "good")
				f.wantServed("good", "good")
				f.must(f.watcher.Err())
				f.wantReloads(1, 1)
			})
		})
	}
}

func TestRetriesAFailedRead(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		f.write("a.csv", "one")
		f.start()
		f.intercept(func(string) error { return errors.New("too many open files") })
		f.write("a.csv", "two"+large)
		wait(3 * reloadDeadline)
		f.intercept(nil)
		f.wantServed("one", "two")
		f.wantReloads(1, 1)
	})
}

func TestIgnoresWhatChangesNoPolicy(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		f.write("a.csv", "one")
		f.start()
		f.write("a.csv", "undone")
		wait(time.Second)
		for _, name := range []string{"a.csv", ".hidden.csv", "notes.txt"} {
			f.write(name, "one")
		}
		f.wantServed("one")
		f.wantReloads(0, 0)
	})
}

func TestStartFails(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		wantErr := func(want string) {
			if err := f.tryStart(); err == nil || !strings.Contains(err.Error(), want) {
				f.t.Errorf("got the error %v, want %q", err, want)
			}
		}
		wantErr("cannot read the policy folder")
		f.write("a.csv", "bad")
		wantErr("a bad rule")
		text := ""
		f.intercept(func(string) error {
			text += "x"
			f.write("a.csv", text)
			return nil
		})
		wantErr("keeps changing")
		f.wantServed()
	})
}

func TestStartsEmptyAndStopsOnClose(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		f.write("notes.txt", "")
		f.start()
		f.write("a.csv", "one")
		f.wantServed("", "one")
		f.watcher.Close()
		f.write("a.csv", "two")
		f.wantServed("", "one")
	})
}

func TestReloadsWhenAnUnreadFileOfRulesComesOrGoes(t *testing.T) {
	t.Parallel()
	run(t, func(f *fixture) {
		f.write("a.csv", "one")
		f.start()
		f.write("notes.txt", "nothing")
		f.wantServed("one")
		f.write("b.csv.txt", "p, a, b, c, deny")
		f.wantServed("one", "one")
		f.must(os.Remove(f.path("b.csv.txt")))
		f.wantServed("one", "one", "one")
	})
}

package e2e_test

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"

	"github.com/postern-authz/postern/internal/test/testkit"
)

var (
	fencedCode  = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	inlineCode  = regexp.MustCompile("`[^`\n]*`")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)`)
	headingText = regexp.MustCompile(`(?m)^#+ +(.*?)\s*$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
)

func TestManualLinksResolve(t *testing.T) {
	t.Parallel()
	for _, link := range brokenLinks(t, os.DirFS(testkit.Root(t))) {
		t.Errorf("%s leads nowhere", link)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	t.Parallel()
	got := brokenLinks(t, fstest.MapFS{
		"README.md": {Data: []byte("[a](docs) [b](docs/a.md#whats-gov1) [c](docs/a.md#limits-1) [d](https://example.com/x) `[e](code)`\n" +
			"![f](gone.png) [g](docs/a.md#comment) [h](#limits) [i](../outside.md)")},
		"docs/a.md": {Data: []byte("# What's `go.v1`?\n## Limits\n## Limits\n```sh\n# comment\n[j](code)\n```\n[k](../README.md) [l](#limits)")},
	})
	want := []string{"README.md: gone.png", "README.md: docs/a.md#comment", "README.md: #limits", "README.md: ../outside.md"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("broken links (-want +got):\n%s", diff)
	}
}

// brokenLinks lists the relative links, in all Markdown files, whose file or heading is missing.
func brokenLinks(t *testing.T, root fs.FS) []string {
	t.Helper()
	pages := readPages(t, root)
	anchors := map[string]bool{}
	for _, page := range pages {
		for _, anchor := range page.anchors() {
			anchors[page.name+"#"+anchor] = true
		}
	}
	var broken []string
	for _, page := range pages {
		for _, link := range linkTarget.FindAllStringSubmatch(inlineCode.ReplaceAllString(page.prose, ""), -1) {
			target, err := url.Parse(link[1])
			if err != nil {
				t.Fatalf("%s: %v", page.name, err)
			}
			if target.IsAbs() {
				continue
			}
			file := page.name
			if target.Path != "" {
				file = path.Join(path.Dir(page.name), target.Path)
			}
			if _, err := fs.Stat(root, file); err != nil || target.Fragment != "" && !anchors[file+"#"+target.Fragment] {
				broken = append(broken, page.name+": "+link[1])
			}
		}
	}
	return broken
}

// markdownPage is a Markdown file without its code blocks.
type markdownPage struct{ name, prose string }

func readPages(t *testing.T, root fs.FS) []markdownPage {
	t.Helper()
	var pages []markdownPage
	err := fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == ".git" || name == ".tmp" || entry.Name() == "node_modules"): // In a worktree, .git is a file.
			return fs.SkipDir
		case entry.IsDir() || path.Ext(name) != ".md":
			return nil
		}
		text, err := fs.ReadFile(root, name)
		pages = append(pages, markdownPage{name, fencedCode.ReplaceAllString(string(text), "")})
		return err
	})
	if err != nil || len(pages) == 0 {
		t.Fatalf("read %d pages: %v", len(pages), err)
	}
	return pages
}

// anchors names the page's headings as GitHub does.
func (p markdownPage) anchors() []string {
	var anchors []string
	seen := map[string]int{}
	for _, heading := range headingText.FindAllStringSubmatch(p.prose, -1) {
		anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		if earlier := seen[anchor]; earlier > 0 {
			anchors = append(anchors, fmt.Sprintf("%s-%d", anchor, earlier))
		} else {
			anchors = append(anchors, anchor)
		}
		seen[anchor]++
	}
	return anchors
}

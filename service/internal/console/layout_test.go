package console_test

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/postern-authz/postern/internal/test/servertest"
	"github.com/postern-authz/postern/internal/test/testkit"
)

var screenshots = flag.String("screenshots", "", "a folder in which to save a picture of every view")

func (p *tab) setColorScheme(scheme string) {
	p.t.Helper()
	features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
	if _, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}); err != nil {
		p.t.Fatal(err)
	}
}

func (p *tab) screenshot(name string) {
	p.t.Helper()
	if *screenshots == "" {
		return
	}
	picture, err := chromedp.Run(p.ctx, chromedp.FullScreenshot(100))
	if err != nil {
		p.t.Fatal(err)
	}
	testkit.WriteFile(p.t, filepath.Join(*screenshots, name+".png"), string(picture))
}

func TestEveryViewFitsAndIsLabelled(t *testing.T) {
	t.Parallel()
	const (
		overflow   = `document.documentElement.scrollWidth - document.documentElement.clientWidth`
		unlabelled = `[...document.querySelectorAll("input, select, textarea, button")].filter(e => !e.labels.length && !e.ariaLabel && !e.matches("button:not(:empty)")).map(e => e.outerHTML)`
	)
	files := policy(t)
	files["more.csv"] = "g, user:" + strings.Repeat("long", 20) + ", role:auditor"
	server := serve(t, files, withShadow(files))
	decide(t, server, "user:alice", viewChart)
	decide(t, server, "user:"+strings.Repeat("long", 20), writeHandbook)
	decide(t, server, "user:alice", writeHandbook)
	for _, display := range []struct {
		name, scheme string
		width        int64
	}{{"light", "light", 1200}, {"dark", "dark", 1200}, {"phone", "light", 375}} {
		if display.scheme == "dark" && *screenshots == "" {
			continue // The theme changes only colours.
		}
		page := open(t, server, "")
		page.setColorScheme(display.scheme)
		page.do(chromedp.EmulateViewport(display.width, 700))
		check := func(name, shows string) {
			t.Helper()
			page.wantValue(script(`document.querySelector(%s) !== null`, shows), "true")
			page.wantValue(overflow, "0")
			page.wantValue(unlabelled, "")
			page.screenshot(display.name + "-" + name)
		}
		check("sign-in", "#sign-in")
		page.click("#sign-in")
		page.wantText("#caller", "user:dev")
		for _, view := range []struct{ name, fragment, click, shows string }{
			{name: "try-empty", fragment: "#/try?model=abac", click: "#resource", shows: "[role=option]"},
			{name: "try-relations", fragment: bobReadsTheKiosk, shows: ".path"},
			{name: "try-iam", fragment: "#/try?model=iam&subject=user:alice&action=fleet:Unlock&resource=frn:production:fleet:truck/7", shows: ".path"},
			{name: "try-nearest", fragment: strings.Replace(aliceWrites, "handbook", "payroll", 1) + "&was=allow&partial=true", click: "#copy-curl", shows: "#snippet:not(:empty)"},
			{name: "rules", fragment: "#/policy", shows: ".rules"},
			{name: "objects", fragment: "#/policy?model=apps&kind=apps.policy", click: ".objects summary", shows: ".objects pre:not(:empty)"},
			{name: "findings", fragment: "#/policy?model=findings", shows: ".findings"},
			{name: "matrix", fragment: "#/matrix", click: ".grid [data-level=except]", shows: "#detail h2"},
			{name: "decisions", fragment: "#/decisions", shows: ".decisions"},
		} {
			page.show(view.fragment)
			if view.click != "" {
				page.click(view.click)
			}
			check(view.name, view.shows)
		}
	}
}

func TestThemeFollowsTheSystemUntilChosen(t *testing.T) {
	t.Parallel()
	const isDark = `parseInt(getComputedStyle(document.body).backgroundColor.slice("rgb(".length)) < 128`
	page := visit(t, serve(t, nil), "")
	page.setColorScheme("light")
	page.wantValue(isDark, "false")
	page.setColorScheme("dark")
	page.wantValue(isDark, "true")
	page.click("#theme")
	page.wantValue(isDark, "false")
	page.do(chromedp.Reload())
	page.wantText("#caller", "user:dev")
	page.wantValue(isDark, "false")
}

func TestALargePolicyIsPaged(t *testing.T) {
	t.Parallel()
	var large strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&large, "p, role:team-%04d, service.type-%d, read, *, allow\n", i/20, i%1000)
	}
	large.WriteString("p, role:admin, *, *, *, allow")
	page := visit(t, serve(t, servertest.Files{"rules.csv": large.String()}), "#/policy")
	page.wantText(".range", "1–50 of 2,001")
	page.wantCount(".rules tbody tr", 50)
	page.click(".next")
	page.wantText(".range", "51–100 of 2,001")
	page.wantText(".rules tr:first-child .source", "rules.csv:51")
	page.wantText(":focus", "Next")
	page.click(".previous")
	page.wantText(".rules tr:first-child .source", "rules.csv:1")
	page.fill("#search", "team-0099 type-999")
	page.wantText(".rules .source", "rules.csv:2000")

	page.show("#/matrix")
	page.wantText(".range", "1–25 of 102")
	page.wantCount(".grid td", 25*40)
	page.wantAll("#columns", "Columns 1–40 of 481")
	page.click(".next")
	page.wantText(".grid tbody tr:first-child th", "role:team-0024")
	page.click(".grid tbody tr:last-child td:last-child")
	const headersVisible = `["thead th:last-child", "tbody tr:last-child th"].every(header => {
		const grid = document.querySelector(".grid"), outer = grid.getBoundingClientRect(), inner = grid.querySelector(header).getBoundingClientRect();
		return grid.scrollTop > 0 && grid.scrollLeft > 0 && inner.top >= outer.top - 1 && inner.left >= outer.left - 1;
	})`
	page.wantValue(headersVisible, "true")
	page.screenshot("large-matrix")

	page.show("#/try")
	page.click("#role")
	page.wantCount("[role=option]", 20)
	page.wantAll(".popup", "Keep typing")
}

package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/postern-authz/postern/internal/test/testkit"
)

// timeout is long enough for a busy machine under the race detector.
const timeout = 90 * time.Second

var stopBrowser = func() {}

func TestMain(m *testing.M) {
	defer func() { stopBrowser() }()
	m.Run()
}

// sharedBrowser starts Chromium for the first test that needs it.
var sharedBrowser = sync.OnceValues(func() (context.Context, error) {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.DisableGPU, chromedp.WSURLReadTimeout(timeout),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // It does not start as root otherwise.
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-sync", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		// Windows open sooner without these parts of the browser itself.
		chromedp.Flag("disable-features", "Translate,WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI"),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"),
	)
	allocator, stopAllocator := chromedp.NewExecAllocator(context.Background(), options...)
	browser, stop := chromedp.NewContext(allocator)
	stopBrowser = func() {
		_ = chromedp.Cancel(browser) // Failing this, it is killed.
		stop()
		stopAllocator()
	}
	return browser, chromedp.Do(browser)
})

// tab is a page with storage of its own. Its test fails if the page logs an error,
// breaks its security policy, or requests anything from an unexpected origin.
type tab struct {
	t   *testing.T
	ctx context.Context //nolint:containedctx // chromedp identifies a tab by its context

	mu                 sync.Mutex
	requests, problems []string
}

func newTab(t *testing.T, origins ...string) *tab {
	t.Helper()
	if _, err := exec.LookPath("chromium"); err != nil {
		testkit.Missing(t, "chromium on the PATH")
	}
	browser, err := sharedBrowser()
	if err != nil {
		t.Fatal(err)
	}
	ctx, closeTab := chromedp.NewContext(browser, chromedp.WithNewBrowserContext())
	page := &tab{t: t, ctx: ctx}
	t.Cleanup(func() {
		closeTab()
		page.mu.Lock()
		defer page.mu.Unlock()
		for _, problem := range page.problems {
			t.Errorf("the browser reports: %s", problem)
		}
		for _, url := range page.requests {
			if !slices.ContainsFunc(origins, func(origin string) bool { return strings.HasPrefix(url, origin+"/") }) {
				t.Errorf("the page requested %s", url)
			}
		}
	})
	if err := chromedp.Listen(ctx, page.record); err != nil {
		t.Fatal(err)
	}
	// Tabs run in parallel, and each must behave as if it had the focus.
	if _, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}); err != nil {
		t.Fatal(err)
	}
	page.do(chromedp.EmulateViewport(1280, 800))
	return page
}

func (p *tab) record(event any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch event := event.(type) {
	case *network.EventRequestWillBeSent:
		p.requests = append(p.requests, event.Request.URL)
	case *runtime.EventExceptionThrown:
		p.problems = append(p.problems, (&chromedp.ExceptionError{ExceptionDetails: event.ExceptionDetails}).Error())
	case *runtime.EventConsoleAPICalled:
		p.problems = append(p.problems, "a call of console."+string(event.Type))
	case *log.EventEntryAdded:
		// A failed call is logged too, and is for the page to handle. A missing file is not.
		entry := event.Entry
		if (entry.Level == "error" || entry.Level == "warning") && (entry.Source != "network" || strings.Contains(entry.Text, "404")) {
			p.problems = append(p.problems, entry.Text+" "+entry.URL)
		}
	}
}

// requested returns the addresses so far, as servers saw them: without fragments.
func (p *tab) requested() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.requests, "\n")
}

func (p *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, timeout)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		p.t.Fatal(err)
	}
}

// script puts texts into JavaScript, as literals in place of each %s.
func script(format string, texts ...string) string {
	literals := make([]any, len(texts))
	for i, text := range texts {
		literals[i], _ = json.Marshal(text) //nolint:errchkjson // A string always encodes.
	}
	return fmt.Sprintf(format, literals...)
}

// eval returns the value of an expression, as text.
func (p *tab) eval(expression string) (string, error) {
	ctx, cancel := context.WithTimeout(p.ctx, timeout)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
}

// await returns the value of an expression once it is accepted. It keeps polling across navigations.
func (p *tab) await(expression, wanted string, accept func(string) bool) string {
	p.t.Helper()
	for deadline := time.Now().Add(timeout); ; time.Sleep(20 * time.Millisecond) {
		got, err := p.eval(expression)
		if err == nil && accept(got) {
			return got
		}
		if time.Now().After(deadline) {
			text, _ := p.eval("location.href + '\\n' + document.body.innerText")
			p.t.Fatalf("%s\n got %q, %v\nwant %s\non %.2000s", expression, got, err, wanted, text)
		}
	}
}

func (p *tab) wantValue(expression, want string) {
	p.t.Helper()
	p.await(expression, want, func(got string) bool { return got == want })
}

// textOf is an expression for the visible text of what a selector matches, with " | " between elements.
func textOf(selector string) string {
	return script(`[...document.querySelectorAll(%s)].filter(e => e.checkVisibility()).map(e => e.innerText.trim().replace(/\s+/g, " ")).join(" | ")`, selector)
}

func (p *tab) wantText(selector, want string) {
	p.t.Helper()
	p.wantValue(textOf(selector), want)
}

// wantAll waits until the text holds all the parts.
func (p *tab) wantAll(selector string, parts ...string) {
	p.t.Helper()
	p.await(textOf(selector), fmt.Sprintf("all of %q", parts), func(got string) bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(got, part) })
	})
}

func (p *tab) wantCount(selector string, want int) {
	p.t.Helper()
	p.wantValue(script(`document.querySelectorAll(%s).length`, selector), strconv.Itoa(want))
}

// click uses the mouse, once the element is there and nothing covers it.
func (p *tab) click(selector string) {
	p.t.Helper()
	var x, y float64
	p.await(script(`(() => {
		const element = document.querySelector(%s);
		element.scrollIntoView({block: "center", inline: "center"});
		const box = element.getBoundingClientRect(), x = box.x + box.width / 2, y = box.y + box.height / 2;
		return element.contains(document.elementFromPoint(x, y)) && x + " " + y;
	})()`, selector), "a place to click", func(got string) bool {
		_, err := fmt.Sscan(got, &x, &y)
		return err == nil
	})
	p.do(chromedp.MouseClickXY(x, y))
}

func (p *tab) press(keys ...string) {
	p.t.Helper()
	for _, key := range strings.Join(keys, "") {
		for _, event := range kb.Encode(key) {
			// As from a real keyboard, a key that the page has handled then types nothing.
			if event.Type == input.DispatchKeyEventTypeKeyDown {
				event.Type = input.DispatchKeyEventTypeRawKeyDown
			}
			if _, err := chromedp.Call(p.ctx, input.DispatchKeyEvent, *event); err != nil {
				p.t.Fatal(err)
			}
		}
	}
}

// fill replaces a field's text as a paste would, and leaves the focus there.
func (p *tab) fill(selector, text string) {
	p.t.Helper()
	p.wantValue(script(`(e => (e.focus(), e.select(), document.activeElement === e))(document.querySelector(%s))`, selector), "true")
	if text == "" {
		p.press(kb.Backspace)
		return
	}
	p.wantValue(script(`document.execCommand("insertText", false, %s)`, text), "true")
}

// show goes to a fragment, and waits until its view has replaced the one before.
func (p *tab) show(fragment string) {
	p.t.Helper()
	p.wantValue(script(`new Promise(done => {
		addEventListener("hashchange", () => done(true), {once: true});
		const before = location.href;
		location.hash = %s;
		if (location.href === before) done(true);
	})`, fragment), "true")
}

// expectProblem waits for the browser to report a problem that the test has caused, and removes it.
func (p *tab) expectProblem(text string) {
	p.t.Helper()
	testkit.Eventually(p.t, "the browser reports "+text, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		before := len(p.problems)
		p.problems = slices.DeleteFunc(p.problems, func(problem string) bool { return strings.Contains(problem, text) })
		return len(p.problems) < before
	})
}

package console_test

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
)

// askSlowly asks the question in the form. Its answer arrives whole, but is handed to the page only on release().
func (p *tab) askSlowly() {
	p.t.Helper()
	p.wantValue(`(() => {
		const real = fetch;
		window.fetch = async (url, options) => {
			if (!url.endsWith("GetDecision")) return real(url, options);
			window.fetch = real;
			const reply = await (await real(url, {...options, signal: null})).json();
			await new Promise(resolve => window.release = resolve);
			return {ok: true, json: async () => reply};
		};
	})()`, "undefined")
	p.click("#ask")
	p.wantValue("typeof release", "function")
}

func TestASlowAnswerNeverReplacesALaterOne(t *testing.T) {
	t.Parallel()
	page := visit(t, serve(t, policy(t)), aliceWrites)
	page.wantText(".verdict h2", "Allowed")
	page.askSlowly()
	page.click(".chips button")
	page.wantCount("#answer[data-stale]", 1)
	page.click("#ask")
	page.wantText("#answer:not([data-stale]) h2", "Denied")
	page.wantValue(`(release(), new Promise(done => setTimeout(() => done(document.querySelector(".verdict h2").textContent))))`, "Denied")
}

func TestAnAnswerIsStaleUntilTheNextOneComes(t *testing.T) {
	t.Parallel()
	const changed = "The question has changed since this answer."
	server := serve(t, policy(t))
	page := visit(t, server, aliceWrites+"&was=allow")
	want := func(verdict, warning, button string) {
		t.Helper()
		page.wantText(".verdict h2", verdict)
		page.wantText("#stale", warning)
		page.wantText("#copy-curl", button)
	}
	want("Allowed", "", "Copy as curl")
	page.click("#copy-link")
	page.wantAll("#snippet", server.URL+"/console/#/try?model=guard&subject=user:alice")
	if link, err := page.eval(textOf("#snippet")); err != nil || strings.Contains(link, "was=") {
		t.Errorf("the link holds more than the question: %s, %v", link, err)
	}

	page.fill("#subject", "user:zoe")
	page.press(kb.Escape)
	want("Allowed", changed, "")
	page.screenshot("stale")
	page.askSlowly()
	want("Allowed", changed, "")
	page.wantValue("release()", "undefined")
	want("Denied", "", "Copy as curl")
}

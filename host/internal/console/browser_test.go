package console_test

import (
	"context"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/cortex-host/cortex/internal/testkit"
)

// browser drives one tab of a headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testkit.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-background-networking", true),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-sync", true),
		// The pages must need nothing but the host.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute) // only ends a test that would hang
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &browser{t, ctx}
	b.resize(1280)
	return b
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func (b *browser) resize(width int64) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, 800))
}

func evaluate[T any](b *browser, script string) T {
	b.t.Helper()
	return must(chromedp.Run(b.ctx, chromedp.Evaluate[T](script)))(b.t)
}

// count and text look at the page as it is; unlike chromedp's queries they
// do not wait for what is missing.
func (b *browser) count(selector string) int {
	b.t.Helper()
	return evaluate[int](b, "document.querySelectorAll("+strconv.Quote(selector)+").length")
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return evaluate[string](b, "[...document.querySelectorAll("+strconv.Quote(selector)+")].map(e => e.innerText).join(' ').replace(/\\s+/g, ' ')")
}

func (b *browser) need(selector string) chromedp.CSS {
	b.t.Helper()
	if b.count(selector) == 0 {
		b.t.Fatalf("no %s on the page: %s", selector, b.text("body"))
	}
	return chromedp.CSS(selector)
}

func (b *browser) fill(selector, value string) {
	b.t.Helper()
	b.do(chromedp.SetValue(b.need(selector), value))
}

// follow clicks and waits for the next page.
func (b *browser) follow(selector string) {
	b.t.Helper()
	must(chromedp.RunResponse(b.ctx, chromedp.Click(b.need(selector))))(b.t)
	b.check()
}

func (b *browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
	b.check()
}

// check holds every page to the same: its style has loaded, no part of it
// failed, nobody's text became an element, and nothing is wider than the window.
func (b *browser) check() {
	b.t.Helper()
	if b.count("script, style, [style], [onerror], [onmouseover], img:not([src='/static/logo.svg']), .problem") > 0 ||
		evaluate[bool](b, "getComputedStyle(document.body).margin != '0px' || document.documentElement.scrollWidth > document.documentElement.clientWidth") {
		b.t.Errorf("a bad page: %s", evaluate[string](b, "document.documentElement.outerHTML"))
	}
}

func (b *browser) shows(selector string, texts ...string) {
	b.t.Helper()
	got := b.text(selector)
	for _, want := range texts {
		if !strings.Contains(got, want) {
			b.t.Errorf("%s lacks %q: %s", selector, want, got)
		}
	}
}

// photograph saves the page if CORTEX_SCREENSHOTS names a folder.
func (b *browser) photograph(name string) {
	b.t.Helper()
	if dir := os.Getenv("CORTEX_SCREENSHOTS"); dir != "" {
		png := must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))(b.t)
		if err := os.WriteFile(filepath.Join(dir, name+".png"), png, 0o600); err != nil {
			b.t.Fatal(err)
		}
	}
}

package e2e

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	cdplog "github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
)

// browser is a tab of headless Chromium. It fails its test on an exception, a
// breach of the page's policy, or a request for anything but the page.
type browser struct {
	t           *testing.T
	ctx         context.Context
	downloadDir string
	downloads   chan *cdpbrowser.EventDownloadProgress

	mu               sync.Mutex
	page             string
	requests, faults []string
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(tool(t, "chromium", "apt-get install chromium")), chromedp.NoSandbox, chromedp.DisableGPU, chromedp.StartTimeout(patience),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	b := &browser{t: t, downloadDir: t.TempDir(), downloads: make(chan *cdpbrowser.EventDownloadProgress, 16)}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	b.ctx, stop = chromedp.NewContext(ctx)
	t.Cleanup(stop)
	check(t, chromedp.Listen(b.ctx, b.hear))
	_, err := chromedp.Call(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{
		Behavior: cdpbrowser.SetDownloadBehaviorBehaviorAllowAndName, DownloadPath: b.downloadDir, EventsEnabled: new(true),
	})
	check(t, err)
	_, err = chromedp.CallBrowser(b.ctx, cdpbrowser.SetPermission, cdpbrowser.SetPermissionParams{
		Permission: &cdpbrowser.PermissionDescriptor{Name: "clipboard-read"}, Setting: cdpbrowser.PermissionSettingGranted,
	})
	check(t, err)
	b.do(chromedp.EmulateViewport(1280, 1200))
	t.Cleanup(func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		for _, fault := range b.faults {
			t.Error(fault)
		}
	})
	return b
}

func (b *browser) hear(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch e := event.(type) {
	case *network.EventRequestWillBeSent:
		if b.requests = append(b.requests, e.Request.URL); !strings.HasPrefix(e.Request.URL, b.page) {
			b.faults = append(b.faults, "a request for "+e.Request.URL)
		}
	case *runtime.EventExceptionThrown:
		b.faults = append(b.faults, e.ExceptionDetails.Exception.Description)
	case *cdplog.EventEntryAdded:
		if e.Entry.Level == "error" && e.Entry.Source != "network" { // which logs every refusal
			b.faults = append(b.faults, e.Entry.Text)
		}
	case *cdpbrowser.EventDownloadProgress:
		if e.State != cdpbrowser.DownloadProgressStateInProgress {
			b.downloads <- e
		}
	}
}

// in runs a subtest in the same tab.
func (b *browser) in(name string, test func(*testing.T)) {
	outer := b.t
	defer func() { b.t = outer }()
	outer.Run(name, func(t *testing.T) {
		b.t = t
		test(t)
	})
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	check(b.t, chromedp.Do(ctx, steps...))
}

func evaluate[T any](b *browser, format string, args ...any) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf(format, args...), chromedp.EvalAwaitPromise))
	check(b.t, err)
	return value
}

// open loads a URL afresh, as someone who was sent it would.
func (b *browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate("about:blank"))
	b.mu.Lock()
	b.page, _, _ = strings.Cut(url, "#")
	b.mu.Unlock()
	b.do(chromedp.Navigate(url))
}

// await returns the text of an element once nothing is loading and it has all the phrases.
func (b *browser) await(selector string, phrases ...string) (text string) {
	b.t.Helper()
	eventually(b.t, func() error {
		found := evaluate[*string](b, `new Promise(requestAnimationFrame).then(() => {
			const element = document.querySelector(%q);
			return element && !document.querySelector('[aria-busy=true], .chart > svg:empty') ? element.textContent : null;
		})`, selector)
		if found == nil {
			return fmt.Errorf("no %s in %q", selector, evaluate[string](b, "document.body.innerText"))
		}
		text = *found
		for _, phrase := range phrases {
			if !strings.Contains(text, phrase) {
				return fmt.Errorf("%s does not say %q: %q", selector, phrase, text)
			}
		}
		return nil
	})
	return text
}

func (b *browser) click(selector string) {
	b.t.Helper()
	b.await(selector)
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

func (b *browser) focus(selector string) {
	b.t.Helper()
	b.await(selector)
	b.do(chromedp.Focus(chromedp.CSS(selector)))
}

// enter types over what a field has, and presses Enter.
func (b *browser) enter(selector, text string) {
	b.t.Helper()
	b.focus(selector)
	evaluate[any](b, "document.activeElement.select()")
	b.do(chromedp.KeyEvent(text + "\r"))
}

// drag takes its points as fractions of an element's width and height.
func (b *browser) drag(selector string, x0, y0, x1, y1 float64) {
	b.t.Helper()
	b.await(selector)
	r := evaluate[struct{ X, Y, Width, Height float64 }](b, "document.querySelector(%q).getBoundingClientRect().toJSON()", selector)
	b.do(chromedp.DragAndDropXY(r.X+x0*r.Width, r.Y+y0*r.Height, r.X+x1*r.Width, r.Y+y1*r.Height, 3))
}

// download presses the button, and returns the file unless the browser reports a failure.
func (b *browser) download() (string, error) {
	b.t.Helper()
	b.click("#download")
	eventually(b.t, func() error {
		if len(b.downloads) == 0 {
			return errors.New("no download has ended")
		}
		return nil
	})
	e := <-b.downloads
	if e.State != cdpbrowser.DownloadProgressStateCompleted {
		return "", fmt.Errorf("the download was %s", e.State)
	}
	return string(readFile(b.t, filepath.Join(b.downloadDir, e.GUID))), nil
}

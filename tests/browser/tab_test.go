package browser

import (
	"context"
	_ "embed"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"
)

var screenshots = flag.String("screenshots", "", "a `folder` for pictures of the pages")

//go:embed page.js
var pageScript string

// tab is a browser in the hands of someone who has only a keyboard.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T, address string) tab {
	options := []chromedp.ExecAllocatorOption{chromedp.Headless, chromedp.DisableGPU, chromedp.NoFirstRun, chromedp.Flag("hide-scrollbars", true)}
	for _, feature := range []string{"background-networking", "component-update", "sync", "quic"} {
		options = append(options, chromedp.Flag("disable-"+feature, true))
	}
	if os.Geteuid() == 0 {
		// Chromium does not start as root otherwise.
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stopWaiting := context.WithTimeout(context.Background(), 4*time.Minute)
	ctx, stopBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() { closeTab(); stopBrowser(); stopWaiting() })
	b := tab{t, ctx}
	b.look(1180, "light")
	b.visit(address)
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

// call runs a function of page.js.
func call[T any](b tab, function string, arguments ...string) T {
	b.t.Helper()
	quoted := make([]string, len(arguments))
	for i, argument := range arguments {
		quoted[i] = fmt.Sprintf("%+q", argument)
	}
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](fmt.Sprintf("(() => {%s\nreturn %s(%s)})()", pageScript, function, strings.Join(quoted, ", "))))
	require.NoError(b.t, err)
	return result
}

func (b tab) look(width int64, scheme string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, 640))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
	require.NoError(b.t, err)
}

func (b tab) visit(address string) {
	b.t.Helper()
	b.do(chromedp.Navigate(address))
}

func (b tab) toFront() {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, page.BringToFront, struct{}{})
	require.NoError(b.t, err)
}

// follow presses a link or a button, and waits for a page with that status.
func (b tab) follow(name string, status int64) {
	b.t.Helper()
	call[bool](b, "focusOn", name)
	response, err := chromedp.RunResponse(b.ctx, chromedp.KeyEvent(kb.Enter))
	require.NoError(b.t, err)
	require.Equal(b.t, status, response.Status, b.text())
}

// agree presses a button whose change is asked about first, and says yes.
func (b tab) agree(name string) {
	b.t.Helper()
	b.follow(name, 422)
	b.press("Yes, do it")
}

func (b tab) press(names ...string) {
	b.t.Helper()
	for _, name := range names {
		b.follow(name, 200)
	}
}

// toggle opens a row's form, or ticks a box.
func (b tab) toggle(names ...string) {
	b.t.Helper()
	for _, name := range names {
		call[bool](b, "focusOn", name)
		b.do(chromedp.KeyEvent(" "))
	}
}

// fill takes pairs of a field's label and a value.
func (b tab) fill(pairs ...string) {
	b.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if needsTyping := call[bool](b, "prepare", pairs[i], pairs[i+1]); needsTyping {
			b.do(chromedp.KeyEvent(pairs[i+1]))
		}
	}
}

func (b tab) text() string { return strings.Join(strings.Fields(call[string](b, "text")), " ") }

func (b tab) sees(texts ...string) {
	b.t.Helper()
	page := b.text()
	for _, text := range texts {
		require.Contains(b.t, page, text)
	}
}

func (b tab) seesNo(texts ...string) {
	b.t.Helper()
	page := b.text()
	for _, text := range texts {
		require.NotContains(b.t, page, text)
	}
}

// inspect checks the page as it stands, at a desk by day and on a phone by night.
func (b tab) inspect(name string) {
	b.t.Helper()
	for _, setting := range []struct {
		width  int64
		scheme string
	}{{375, "dark"}, {1180, "light"}} {
		b.look(setting.width, setting.scheme)
		require.Empty(b.t, call[[]string](b, "faults", setting.scheme), "%s, %d wide", name, setting.width)
		if *screenshots != "" {
			picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
			require.NoError(b.t, err)
			require.NoError(b.t, os.MkdirAll(*screenshots, 0o755))
			require.NoError(b.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+setting.scheme+".png"), picture, 0o644))
		}
	}
}

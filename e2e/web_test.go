package e2e

import (
	"fmt"
	"io/fs"
	"math"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const (
	rampRows = 10_000
	// The ids of ramp are this plus the energy, and so beyond a float's digits.
	rampID = uint64(1<<63 + 1)
	markup = `<img src=x onerror=alert(1)>`
)

// ingestRamp makes epochs 10, 20 and 30, each with the energies 0 to rampRows-1.
func ingestRamp(t *testing.T, s site, dataset string, flags ...string) {
	t.Helper()
	text := []byte("step,energy,id,x,note\n")
	for step := 10; step <= 30; step += 10 {
		for i := range rampRows {
			text = fmt.Appendf(text, "%d,%d.0,%d,%d,%s\n", step, i, rampID+uint64(i), i%7*step, []string{"plain", "it's $HOME", "=1+1"}[i%3])
		}
	}
	s.run(t, append([]string{"ingest", dataset, tempFile(t, "ramp.csv", text), "--epoch-column", "step", "--key", "energy", "--id", "id"}, flags...)...)
}

// startUI returns the process and the page's URL.
func startUI(t *testing.T, s site, flags ...string) (*process, string) {
	t.Helper()
	p := start(t, s.command(append([]string{"ui", "--http", "127.0.0.1:0"}, flags...)...))
	awaitServing(t, p)
	return p, strings.TrimSpace(p.stdout.String())
}

func awaitServing(t *testing.T, p *process) {
	t.Helper()
	eventually(t, func() error {
		if p.mustBeRunning(t); !strings.Contains(p.stderr.String(), "serving") || p.cmd.Args[1] == "ui" && p.stdout.String() == "" {
			return fmt.Errorf("%v is not serving", p)
		}
		return nil
	})
}

// state returns what the URL says is shown.
func (b *browser) state() url.Values {
	b.t.Helper()
	state, err := url.ParseQuery(evaluate[string](b, "location.hash.slice(1)"))
	check(b.t, err)
	return state
}

// checkRange works out from the URL what a selection of ramp holds, and returns its bounds.
func (b *browser) checkRange(epochs int) (least, greatest float64) {
	b.t.Helper()
	shown := strings.ReplaceAll(b.await("#selection .figures b"), ",", "")
	least, err := strconv.ParseFloat(b.state().Get("min"), 64)
	check(b.t, err)
	greatest, err = strconv.ParseFloat(b.state().Get("max"), 64)
	check(b.t, err)
	want := 0
	for energy := range rampRows {
		if least <= float64(energy) && float64(energy) <= greatest {
			want += epochs
		}
	}
	if shown != strconv.Itoa(want) {
		b.t.Errorf("the page counts %s rows from %v to %v, not %d", shown, least, greatest, want)
	}
	return least, greatest
}

// checkTakeAway holds the download and the copied command to what the CLI prints.
func (b *browser) checkTakeAway(want string, env ...string) {
	b.t.Helper()
	file, err := b.download()
	check(b.t, err)
	b.click("#copy")
	b.await("#notice", "Copied")
	shell := exec.Command("sh", "-c", evaluate[string](b, "navigator.clipboard.readText()"))
	shell.Dir, shell.Env = b.t.TempDir(), append(env, "PATH="+filepath.Dir(sluiceBinary))
	if printed := start(b.t, shell).wait(b.t).ok(b.t); file != want || printed != want || strings.Count(want, "\n") < 2 {
		b.t.Errorf("the CLI gives %.200q, the download %.200q, and %v gives %.200q", want, file, shell, printed)
	}
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if got < want-20 || got > want+20 {
		t.Errorf("%s is %v, not about %v", what, got, want)
	}
}

func listFiles(t *testing.T, dir string) (list string) {
	t.Helper()
	check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			list += fmt.Sprintln(path, info.Size(), info.ModTime())
		}
		return err
	}))
	return list
}

func TestWebPage(t *testing.T) {
	b := startBrowser(t)
	s := site{dir: filepath.Join(t.TempDir(), "it's my $data")}
	check(t, os.Mkdir(s.dir, 0o755))
	ui, page := startUI(t, s)

	b.in("empty, then refreshed", func(t *testing.T) {
		b.open(page)
		b.await("main", "No datasets yet")
		ingestRamp(t, s, "ramp")
		b.click("#refresh")
		b.await("header", "ramp", "3 epochs", "30,000 rows")
	})
	s.run(t, "ingest", "odd", tempFile(t, "a.csv", []byte("e,id,"+markup+"\n1,1,"+markup+"\ninf,2,b\n-inf,3,c\nnan,4,d\n,5,e\n")), "--key", "e", "--id", "id", "--epoch", "1")
	s.run(t, "ingest", "odd", tempFile(t, "b.csv", []byte("f,id\n7,1\n")), "--key", "f", "--id", "id", "--epoch", "9223372036854775807")
	s.run(t, "ingest", "bare", tempFile(t, "c.csv", []byte("id,x\n1,0.5\n2,1.5\n3,2.5\n")), "--id", "id")
	s.run(t, "tag", "add", "odd", "about="+markup)
	s.run(t, "tag", "add", "ramp/epoch=20", "phase=shock front")
	s.run(t, "tag", "add", markup, "phase=shocking")
	before := listFiles(t, s.dir)

	b.in("drag, share and take away", func(t *testing.T) {
		b.open(page + "#dataset=ramp")
		b.drag("#heatmap .ground", 0.5, 0.5, 0.25, 0.1)
		least, greatest := b.checkRange(2)
		near(t, "the lower bound", least, rampRows/4)
		near(t, "the upper bound", greatest, rampRows/2)
		const where = `note == 'it''s $HOME' or "x" > 100`
		b.enter("#where", where)
		b.click("#desc")
		shown := b.await("#selection", "epochs 10 to 20")
		b.open(evaluate[string](b, "location.href"))
		b.await("#selection", shown)
		b.checkTakeAway(s.run(t, "query", "ramp", "--epoch", "10..20", "--min", fmt.Sprint(least), "--max", fmt.Sprint(greatest), "--where", where, "--desc", "-o", "csv"))
	})

	b.in("keyboard", func(t *testing.T) {
		b.open(page + "#dataset=ramp")
		b.focus("#counts-log")
		b.do(chromedp.KeyEvent(kb.Tab + kb.Tab + kb.PageDown))
		b.await("figure:has(#histogram) .readout", "1042 to 1146: 104 rows")
		b.do(chromedp.KeyEvent(kb.ArrowRight+kb.ArrowRight, chromedp.KeyModifiers(chromedp.ModifierShift)))
		least, greatest := b.checkRange(1)
		if width := (rampRows - 1) / 96.0; math.Abs(least-10*width)+math.Abs(greatest-13*width) > 1e-9 {
			t.Errorf("%v to %v is selected, and not bins 10 to 12", least, greatest)
		}
		for _, epoch := range []string{"epoch 20", "epoch 10"} { // the second needs the focus to have stayed
			b.do(chromedp.KeyEvent(kb.ArrowUp))
			b.await("#selection", epoch)
		}
		b.do(chromedp.KeyEvent(kb.Escape))
		b.await("#selection .figures b", "10,000")
		evaluate[any](b, "history.back()")
		b.await("#selection .figures", "3.1")
		b.checkRange(1)
	})

	b.in("trajectories", func(t *testing.T) {
		b.open(page + "#dataset=ramp&min=1&max=2")
		b.click("#follow")
		b.await(".ids", fmt.Sprint(rampID+1), fmt.Sprint(rampID+2))
		ids := fmt.Sprintf("%d,5", rampID+2)
		b.enter("#ids", ids)
		b.await("#absent", ": 5")
		b.focus("#y")
		b.do(chromedp.KeyEvent("x"))
		b.await("figcaption", "x against epoch")
		b.focus("#trajectories")
		b.do(chromedp.KeyEvent(kb.ArrowRight))
		b.await(".readout", fmt.Sprintf("id %d in epoch 20: x 40", rampID+2))
		b.checkTakeAway(s.run(t, "track", "ramp", "--ids", ids, "-o", "csv"))
	})

	b.in("layout", func(t *testing.T) {
		b.open(page + "#dataset=ramp&view=layout&epoch=20")
		b.await("main", "Partition loads")
		want := decodeJSON[struct{ Runs int }](t, s.run(t, "inspect", "ramp", "--epoch", "20", "--json")).Runs
		if got := evaluate[int](b, "document.querySelectorAll('.run').length"); got != want {
			t.Errorf("%d runs are drawn, of %d", got, want)
		}
	})

	b.in("text stays text", func(t *testing.T) {
		b.open(page + "#dataset=odd&by=e&epoch=1")
		b.await("header .tag", "about="+markup)
		b.await("#selection thead", markup)
		b.await("#selection tbody", markup, "-Inf", "+Inf", "NaN", "null")
		b.await("figure:has(#histogram)", "4 rows off the axis")
		b.enter("#search", "phase=shock*")
		b.await("#results", "2 objects", markup, "ramp epoch 20")
		if n := evaluate[int](b, "document.querySelectorAll('img').length"); n != 1 {
			t.Errorf("there are %d images besides the logo", n-1)
		}
		b.click("#results a")
		b.await("#selection", "epoch 20")
		b.click("#tab-epochs")
		b.await("tbody", "phase=shock front")
	})

	b.in("awkward datasets, and mistakes", func(*testing.T) {
		for fragment, phrase := range map[string]string{
			"dataset=odd":                          "--epoch 9223372036854775807 ",
			"dataset=odd&view=track&ids=1,2,4&y=e": "3 rows off the axis",
			"dataset=odd&view=layout&epoch=1":      "No run begins or ends at a finite key",
			"dataset=bare&min=1":                   "66.7 % of epoch 0",
			"dataset=bare&view=layout":             "This epoch has no key",
			"dataset=ramp&by=id":                   "id over 3 epochs",
			"dataset=ramp&min=1e9":                 "No rows in this range",
			"dataset=ramp&where=x<0":               "Nothing to draw",
			"dataset=ramp&where=mass>1":            `"mass"`,
			"dataset=ramp&epoch=11":                "There is no epoch 11",
			"dataset=ramp&view=track&ids=1e18":     "lost digits",
			"dataset=gone":                         "no dataset gone",
			"view=cluster":                         "No daemons",
		} {
			b.open(page + "#" + fragment)
			b.await("main", phrase)
		}
	})
	if after := listFiles(t, s.dir); after != before {
		t.Errorf("the page changed the directory from\n%s\nto\n%s", before, after)
	}

	b.in("more epochs than are drawn", func(t *testing.T) {
		text := []byte("step,e\n")
		for step := range 70 {
			text = fmt.Appendf(text, "%d,%d\n", step, step%5)
		}
		s.run(t, "ingest", "long", tempFile(t, "long.csv", text), "--epoch-column", "step", "--key", "e")
		b.open(page + "#dataset=long")
		b.await("figcaption", "64 of 70 epochs")
		b.drag("#heatmap .ground", 0.45, 0, 0.55, 1)
		b.await("#command", "--epoch 0..69 --min 2 --max 2 ")
		b.await("#selection .figures b", "14")
		b.click("#tab-epochs")
		b.click("#next")
		b.await("tbody a", "50")
	})

	b.in("integer keys", func(t *testing.T) {
		text := []byte("n,far\n")
		for n := 1; n <= 1000; n++ {
			text = fmt.Appendf(text, "%d,%d\n", n, 123_400+n)
		}
		s.run(t, "ingest", "whole", tempFile(t, "whole.csv", text), "--key", "n")
		b.open(page + "#dataset=whole&keys=log")
		b.drag("#heatmap .ground", math.Log10(1.4)/3, 0.5, math.Log10(2.6)/3, 0.5)
		b.await("#command", "--min 2 --max 2 ")
		b.focus("#histogram")
		b.do(chromedp.KeyEvent(kb.ArrowRight))
		b.await("figure:has(#histogram) .readout", "1.075 to 1.155: 0 rows")

		// A zoom that a logarithmic axis cannot show does not close the ends.
		b.open(page + "#dataset=whole&keys=log&zoom=0,100")
		b.focus("#histogram")
		b.do(chromedp.KeyEvent(kb.End, chromedp.KeyModifiers(chromedp.ModifierShift)))
		if state := b.state(); state.Get("min")+state.Get("max") != "" {
			t.Errorf("the whole axis is selected as %v", state)
		}

		b.open(page + "#dataset=whole&by=far")
		b.focus("#histogram")
		b.do(chromedp.KeyEvent(kb.ArrowRight))
		b.await("figure:has(#histogram) .readout", "123412 to 123422: 11 rows")
		b.do(chromedp.KeyEvent(kb.ArrowRight, chromedp.KeyModifiers(chromedp.ModifierShift)))
		b.await("#command", "--min 123412 --max 123433 ")
	})

	b.in("failures", func(t *testing.T) {
		b.open(page + "#dataset=ramp&epoch=all")
		b.await("#download")
		check(t, os.Truncate(glob(t, s.dir, "ramp", "epoch=30", "*.parquet")[0], 4))
		if file, err := b.download(); err == nil {
			t.Errorf("%d bytes of a damaged dataset pass for a whole download", len(file))
		}
		s.run(t, "rm", "ramp")
		b.click("#download")
		b.await("#notice", "Not downloaded", "no dataset ramp")
		ui.stop(t, os.Interrupt).ok(t)
		b.click("#refresh")
		b.await("main [role=alert]", "does not answer")
	})

	b.in("tokens", func(t *testing.T) { testWebTokens(t, b) })
	b.in("a dead store", func(t *testing.T) {
		c := startCluster(t, clusterOptions{})
		ingestRamp(t, c.site, "twice", "--replicas", "2")
		ingestRamp(t, c.site, "once", "--replicas", "1")
		c.run(t, "kv", "put", "notes", "key", "value")
		_, page := startUI(t, c.site)
		b.open(page + "#view=cluster")
		b.await("#replicas", "once31All copies", "twice32All copies")
		b.await("#tables", "notes", "All copies")
		store := c.daemon("store")
		store.stop(t, syscall.SIGTERM)
		eventually(t, func() error {
			if b.click("#refresh"); !strings.Contains(b.await("#members"), store.addr+"dead") {
				return fmt.Errorf("%s is not shown dead", store.addr)
			}
			return nil
		})
		b.await("#replicas", "unreadable", "short of a copy")
	})
}

// serveAll returns a daemon, and the URL of its page.
func serveAll(t *testing.T, flags ...string) (*process, site, string) {
	t.Helper()
	s, web := site{addr: freeAddr(t)}, freeAddr(t)
	p := start(t, exec.Command(sluiceBinary, append([]string{"serve", "all", "--listen", s.addr, "--http", web, "--data", t.TempDir(), "--log-level", "debug"}, flags...)...))
	awaitServing(t, p)
	return p, s, "http://" + web + "/"
}

func testWebTokens(t *testing.T, b *browser) {
	const token = "a-token-that-can-only-read"
	secret, tokenFile := tempFile(t, "secret", []byte(strings.Repeat("secret", 6))), tempFile(t, "token", []byte(token))
	daemon, s, page := serveAll(t, "--secret-file", secret, "--read-token-file", tokenFile)
	ingestRamp(t, s, "ramp", "--secret-file", secret)

	b.open(page + "#dataset=ramp&epoch=10&max=99")
	b.enter("#token", "a-token-of-another-cluster")
	b.await("[role=alert]", "not one of this cluster's")
	b.enter("#token", token)
	b.await("#selection .figures b", "100")
	b.checkTakeAway(s.run(t, "query", "ramp", "--epoch", "10", "--max", "99", "-o", "csv", "--token-file", tokenFile), "SLUICE_TOKEN_FILE="+tokenFile)
	shown := evaluate[string](b, "location.href + document.documentElement.outerHTML")
	b.mu.Lock()
	requests := strings.Join(b.requests, " ")
	b.mu.Unlock()
	if strings.Contains(shown+requests+daemon.stderr.String(), token) {
		t.Error("the token is in the page, a URL or the log")
	}
	b.click("#sign-out")
	b.await("#token")

	// A ui that holds the secret does not lend it to whoever connects.
	ui, page := startUI(t, s, "--secret-file", secret)
	b.open(page)
	b.enter("#token", regexp.MustCompile(`this token: (\S+)`).FindStringSubmatch(ui.stderr.String())[1])
	b.await("header", "ramp")
}

func TestWebPageDoesNotUndoTLS(t *testing.T) {
	cert, key := filepath.Join(t.TempDir(), "cert"), filepath.Join(t.TempDir(), "key")
	run(t, tool(t, "openssl", "apt-get install openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test",
		"-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key)
	const token = "a-token-that-can-only-read"
	tokenFile := tempFile(t, "token", []byte(token))
	_, s, page := serveAll(t, "--tls-cert", cert, "--tls-key", key, "--tls-client-ca", cert, "--read-token-file", tokenFile)
	_, relayed := startUI(t, s, "--tls-ca", cert)
	_, certified := startUI(t, s, "--tls-ca", cert, "--tls-cert", cert, "--tls-key", key)
	for _, c := range []struct {
		page, token string
		want        int
	}{
		{page, "", http.StatusForbidden}, {page, token, http.StatusForbidden},
		{relayed, "", http.StatusUnauthorized}, {relayed, token, http.StatusOK},
		{certified, "", http.StatusUnauthorized},
	} {
		resp, err := http.PostForm(c.page+"ui/api/datasets", url.Values{"token": {c.token}})
		check(t, err)
		check(t, resp.Body.Close())
		if resp.StatusCode != c.want {
			t.Errorf("%+v: %s", c, resp.Status)
		}
	}
}

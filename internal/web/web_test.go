package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

type particle struct {
	Energy *float64 `sluice:"energy"`
	ID     uint64   `sluice:"id"`
	Note   string   `sluice:"note"`
}

func write[T any](t *testing.T, c *client.Client, spec client.EpochSpec, rows []T) {
	t.Helper()
	w, err := client.NewWriter[T](t.Context(), c, spec)
	check(t, err)
	defer w.Close()
	check(t, w.Write(rows...))
	_, err = w.Commit()
	check(t, err)
}

// ramp writes an epoch of "run" whose energies are 0 to n-1.
func ramp(t *testing.T, c *client.Client, epoch int64, n int) {
	t.Helper()
	rows := make([]particle, n)
	for i := range rows {
		rows[i] = particle{new(float64(i * 7919 % n)), uint64(i), "plain"}
	}
	write(t, c, client.EpochSpec{Dataset: "run", Epoch: epoch, Key: "energy", ID: "id"}, rows)
}

func open(t *testing.T, dir string) *client.Client {
	t.Helper()
	c, err := client.Open(dir)
	check(t, err)
	t.Cleanup(func() { check(t, c.Close()) })
	return c
}

type site struct{ *httptest.Server }

func serve(t *testing.T, connect Connector) site {
	s := httptest.NewServer(New(Config{Connect: connect, Hosts: []string{"head.example", ""}, Target: func(host string) []string { return []string{host} }}))
	t.Cleanup(s.Close)
	return site{s}
}

// post takes a call as NAME?FORM, and headers as names and values in turn.
func (s site) post(t *testing.T, call string, headers ...string) (status int, body string, _ error) {
	t.Helper()
	name, form, _ := strings.Cut(call, "?")
	req, err := http.NewRequest(http.MethodPost, s.URL+"/ui/api/"+name, strings.NewReader(form))
	check(t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	req.Host = req.Header.Get("Host")
	resp, err := s.Client().Do(req)
	check(t, err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text), err
}

func (s site) expect(t *testing.T, status int, phrase, call string, headers ...string) string {
	t.Helper()
	got, body, err := s.post(t, call, headers...)
	if err != nil || got != status || !strings.Contains(body, phrase) {
		t.Fatalf("%.200s %v: %d %.300q, %v; want %d and %q", call, headers, got, body, err, status, phrase)
	}
	return body
}

func ask[T any](t *testing.T, s site, call string) (answer T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(s.expect(t, http.StatusOK, "", call)), &answer))
	return answer
}

func TestAwkwardValuesStayExact(t *testing.T) {
	c := open(t, t.TempDir())
	write(t, c, client.EpochSpec{Dataset: "run", Epoch: math.MaxInt64, Key: "energy", ID: "id"}, []particle{
		{new(math.Inf(1)), math.MaxUint64, "<b>"}, {new(0.1), 1<<53 + 1, strings.Repeat("é", 300)}, {new(math.Inf(-1)), 3, ""}, {nil, 4, "null"}, {new(math.NaN()), 5, "=1"},
	})
	s := serve(t, Sharing(c, ""))
	s.expect(t, http.StatusOK, `"epoch":"9223372036854775807"`, "epochs?dataset=run")

	type cells struct{ Rows [][]any }
	same(t, "the range", ask[cells](t, s, "rows?dataset=run&min=-inf&keep=9&columns=energy&columns=id&columns=note").Rows, [][]any{
		{"-Inf", "3", ""}, {"0.1", "9007199254740993", strings.Repeat("é", 200) + "…"}, {"+Inf", "18446744073709551615", "<b>"},
	})
	const lookup = "rows?dataset=run&keep=9&columns=energy&ids=5,4,18446744073709551615,9007199254740992"
	same(t, "the histories", ask[cells](t, s, lookup).Rows, [][]any{{nil}, {"NaN"}, {"+Inf"}})
	same(t, "absent ids", ask[table](t, s, lookup).Absent, []string{"9007199254740992"})
	same(t, "the histogram", ask[[]client.Histogram](t, s, "histograms?dataset=run&each=0.."),
		[]client.Histogram{{Edges: []float64{0.1, 0.1}, Counts: []int64{1}, Below: 1, Above: 1}})
}

func TestCountsAndFirstRows(t *testing.T) {
	c := open(t, t.TempDir())
	ramp(t, c, 1, 100)
	ramp(t, c, 2, 30)
	s := serve(t, Sharing(c, ""))
	var counts [][]int64
	for _, h := range ask[[]client.Histogram](t, s, "histograms?dataset=run&min=0&max=80&bins=4&each=1&each=2&each=1..2") {
		counts = append(counts, h.Counts)
	}
	same(t, "bins", counts, [][]int64{{20, 20, 20, 21}, {20, 10, 0, 0}, {40, 30, 20, 21}})
	s.expect(t, http.StatusOK, `"count":30,`, "count?dataset=run&min=20&max=40&where=energy!=30&epoch=..2")
	s.expect(t, http.StatusOK, `"count":130,`, "count?dataset=run&epoch=all")
	first := ask[table](t, s, "rows?dataset=run&epoch=1&min=10&max=49&desc=1&keep=2&columns=energy")
	same(t, "rows", []any{first.Count, len(first.Rows), *first.Rows[0][0], first.Stats.BytesRead > 0}, []any{int64(40), 2, "49", true})

	listed := ask[[]epoch](t, s, "epochs?dataset=run")
	same(t, "columns, which are not repeated", []int{len(listed[0].Columns), len(listed[1].Columns)}, []int{3, 0})
	s.expect(t, http.StatusOK, `"name":"run","epochs":2,"rows":130`, "datasets")

	check(t, c.AddTags(t.Context(), "run/epoch=2", client.Tag{Name: "a=b", Value: "c*"}))
	check(t, c.AddTags(t.Context(), "run/epoch=1", client.Tag{Name: "a=b", Value: "cd"}))
	pattern := ask[[][]tag](t, s, "tags?each=run&each=run/epoch%3D2")[1][0].Pattern
	s.expect(t, http.StatusOK, `"objects":["run/epoch=2"]`, "search?pattern="+url.QueryEscape(pattern))
}

func TestRunsHoldEveryRow(t *testing.T) {
	const n = 200_000
	c := open(t, t.TempDir())
	ramp(t, c, 1, n)
	got := ask[struct {
		Layout client.Layout
		Runs   []client.Run
	}](t, serve(t, Sharing(c, "")), "layout?dataset=run&epoch=1")
	rows, least, greatest := int64(0), math.Inf(1), math.Inf(-1)
	for _, run := range got.Runs {
		rows, least, greatest = rows+run.Rows, min(least, run.Min.Float()), max(greatest, run.Max.Float())
	}
	same(t, "runs", []any{int64(len(got.Runs)), rows, least, greatest}, []any{got.Layout.Runs, int64(n), 0.0, n - 1.0})

	sample, err := c.SampleRuns(t.Context(), "run", 1, 2)
	check(t, err)
	same(t, "a sample", sample, []client.Run{got.Runs[(len(got.Runs)-1)/2], got.Runs[len(got.Runs)-1]})
	if _, err := c.SampleRuns(t.Context(), "run", 1, 1<<16+1); !errors.Is(err, client.ErrInvalid) {
		t.Errorf("too large a sample gave %v", err)
	}
}

func TestBadRequestsAreExplained(t *testing.T) {
	c := open(t, t.TempDir())
	ramp(t, c, 1, 10)
	s := serve(t, Sharing(c, ""))
	for call, phrase := range map[string]string{
		"epochs":                                                          "not a dataset name",
		"epochs?dataset=../run":                                           "not a dataset name",
		"count?dataset=run&epoch=-1":                                      "want an epoch such as 200",
		"count?dataset=run&epoch=5..1":                                    "is after the last",
		"count?dataset=run&min=NaN":                                       "not a decimal number",
		"count?dataset=run&where=mass>1":                                  "mass",
		"rows?dataset=run&ids=1.24E%2B18":                                 "lost digits",
		"rows?dataset=run&keep=9999999":                                   "not a whole number from 0 to",
		"download?dataset=run&output=xls":                                 "no output format",
		"download?dataset=run&output=csv&min=x":                           "not a decimal number",
		"histograms?dataset=run" + strings.Repeat("&each=1", maxEpochs+1): "the limit is",
		"count?dataset=" + strings.Repeat("x", maxRequest):                "1 MiB",
	} {
		s.expect(t, http.StatusBadRequest, phrase, call)
	}
	s.expect(t, http.StatusNotFound, "no dataset walk", "epochs?dataset=walk")
}

func TestADownloadIsWholeOrVisiblyNot(t *testing.T) {
	const n = 20_000
	dir := t.TempDir()
	c := open(t, dir)
	ramp(t, c, 1, n)
	ramp(t, c, 2, n)
	want := []byte("epoch,energy\n")
	for i := range 2 * n {
		want = fmt.Appendf(want, "%d,%d\n", 1+i/n, i%n)
	}
	const call = "download?dataset=run&output=csv&columns=epoch&columns=energy"
	if serve(t, Sharing(c, "")).expect(t, http.StatusOK, "", call) != string(want) {
		t.Error("the download is not the rows that were written")
	}

	files, _ := filepath.Glob(filepath.Join(dir, "run", "epoch=2", "*.parquet"))
	for _, file := range files {
		check(t, os.Truncate(file, 4))
	}
	s := serve(t, Sharing(open(t, dir), ""))
	if status, body, err := s.post(t, call); status != http.StatusOK || body == "" || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a failure after %d bytes gave status %d and %v", len(body), status, err)
	}
	s.expect(t, http.StatusInternalServerError, ".parquet", call+"&epoch=2")
}

func TestFilesAreServedUnderThePolicyAndMakeNoMarkup(t *testing.T) {
	s := serve(t, Refusing("closed"))
	forbidden := regexp.MustCompile(`innerHTML|outerHTML|insertAdjacentHTML|document\.write|eval\(|https?://`)
	files, err := fs.ReadDir(embedded, "static")
	check(t, err)
	for _, file := range files {
		path := strings.Replace("/ui/"+file.Name(), "ui/index.html", "", 1)
		resp, err := s.Client().Get(s.URL + path)
		check(t, err)
		text, err := io.ReadAll(resp.Body)
		check(t, errors.Join(err, resp.Body.Close()))
		same(t, path, []any{resp.StatusCode, resp.Header.Get("Content-Security-Policy")}, []any{http.StatusOK, policy})
		same(t, path, forbidden.FindString(strings.ReplaceAll(string(text), "http://www.w3.org/2000/svg", "")), "")
	}
}

package manual

import (
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const root = "../.."

func TestLinksResolve(t *testing.T) {
	pages, err := ReadAll(root)
	if err != nil {
		t.Fatal(err)
	}
	byPath := map[string]*Page{}
	for _, page := range pages {
		byPath[page.Path] = page
	}
	linked := map[string]bool{}
	for _, page := range pages {
		for _, link := range page.Links {
			target, err := url.Parse(link.Text)
			if err != nil {
				t.Fatalf("%s: %v", link.Place, err)
			}
			if target.IsAbs() {
				continue
			}
			path := page.Path
			if target.Path != "" {
				path = filepath.Join(filepath.Dir(path), target.Path)
			}
			if _, err := os.Stat(path); err != nil {
				t.Errorf("%s: %v", link.Place, err)
			} else if to := byPath[path]; target.Fragment != "" && (to == nil || !to.Anchors[target.Fragment]) {
				t.Errorf("%s: %s has no heading #%s", link.Place, path, target.Fragment)
			}
			// The README lists the pages; any page may show a plot.
			if filepath.Base(page.Path) == "README.md" || filepath.Ext(path) != ".md" {
				linked[path] = true
			}
		}
	}
	for _, pattern := range []string{"docs/*.md", "docs/plots/*"} {
		paths, _ := filepath.Glob(filepath.Join(root, pattern))
		for _, path := range paths {
			if !linked[path] {
				t.Errorf("%s is not in the README's list of pages, or is a plot that no page shows", path)
			}
		}
	}
}

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "page.md")
	read := func(lines ...string) (*Page, error) {
		if err := os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return Read(path)
	}
	page, err := read(
		"## At 131,072 `ranks`", "### Limits", "### Limits",
		"See [one](a.md#b), ![two][plot] and `[not](this)`.", "",
		"| `--a` | `--b` |", "|---|---|", "",
		"    indented", "",
		"- A list", "  ~~~sh", "  ## nested", "  ~~~", "",
		"[plot]: c.png")
	if err != nil {
		t.Fatal(err)
	}
	got := slices.Sorted(maps.Keys(page.Anchors))
	for _, link := range page.Links {
		got = append(got, link.Text+" at "+filepath.Base(link.Place)+" under "+link.Section)
	}
	for _, block := range page.Blocks {
		got = append(got, block.Language+":"+block.Text)
	}
	for _, span := range page.Spans {
		got = append(got, fmt.Sprint(span.Text, " ", span.Term))
	}
	want := []string{
		"at-131072-ranks", "limits", "limits-1",
		"a.md#b at page.md:4 under At 131,072 ranks", "c.png at page.md:4 under At 131,072 ranks",
		":indented\n", "sh:## nested\n",
		"ranks false", "[not](this) false", "--a true", "--b false",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
	if _, err := read("<pre>", "sluice rm run", "</pre>"); err == nil {
		t.Error("commands in HTML are passed over")
	}
}

package e2e

import (
	"archive/zip"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

// The counts are those in the README of the real inputs.
func TestWordList(t *testing.T) {
	archive, err := zip.OpenReader(realInput(t, "words/words.zip"))
	check(t, err)
	defer archive.Close()
	text, err := fs.ReadFile(archive, "words.txt")
	check(t, err)
	words := strings.Fields(string(text))
	slices.Sort(words)
	var file strings.Builder
	for _, word := range words {
		fmt.Fprintf(&file, "%s\tword=%s\n", word, word)
	}
	path := tempFile(t, "words.tsv", []byte(file.String()))

	mustFind := func(t *testing.T, s site) {
		t.Helper()
		for _, search := range []struct {
			pattern string
			matches func(word, text string) bool
			count   int
		}{{"chem*", strings.HasPrefix, 151}, {"*tion", strings.HasSuffix, 7776}, {"*plasm*", strings.Contains, 225}, {"*", strings.Contains, 466551}} {
			want := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return !search.matches(word, strings.Trim(search.pattern, "*")) })
			if got := lines(s.run(t, "search", "word="+search.pattern)); len(got) != search.count || !slices.Equal(got, want) {
				t.Errorf("%s found %d words, which are not the %d of a plain scan, in order", search.pattern, len(got), search.count)
			}
		}
	}
	t.Run("embedded", func(t *testing.T) {
		s := embedded(t)
		s.run(t, "tag", "import", path)
		mustFind(t, s)
	})
	t.Run("cluster", func(t *testing.T) {
		c := startCluster(t, clusterOptions{})
		c.run(t, "tag", "import", path)
		mustFind(t, c.site)
		c.daemon("store").stop(t, syscall.SIGKILL)
		mustFind(t, c.site)
	})
}

func TestIngestsTagOneDirectoryAtOnce(t *testing.T) {
	s, path := embedded(t), tempFile(t, "rows.csv", []byte("energy\n1\n2\n"))
	var ingests []*process
	var want []string
	for epoch := range 8 {
		ingests = append(ingests, start(t, s.command("ingest", "run", path, "--key", "energy", "--epoch", strconv.Itoa(epoch), "--tag", "batch=night")))
		want = append(want, fmt.Sprintf("run/epoch=%d", epoch))
	}
	for _, p := range ingests {
		p.wait(t).ok(t)
	}
	if got := lines(s.run(t, "search", "batch=night", "format=csv")); !slices.Equal(got, want) {
		t.Errorf("found %q, want %q", got, want)
	}
}

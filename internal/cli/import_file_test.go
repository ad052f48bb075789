package cli

import (
	"encoding/csv"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
)

// importRows gives a file's rows, and then what was said of it.
func importRows(t *testing.T, form rowForm, text string, flags ...string) (rows [][]string, said string) {
	t.Helper()
	f, cmd := importFile{rowForm: form}, new(cobra.Command)
	f.addFlags(cmd)
	check(t, cmd.ParseFlags(flags))
	check(t, f.checkFlags(cmd))
	f.notef = func(format string, args ...any) { said += fmt.Sprintf(format, args...) + "\n" }
	if err := f.readFrom("f", strings.NewReader(text), func(_ int, cells []string) error {
		rows = append(rows, filled(cells))
		return nil
	}); err != nil {
		said += err.Error() + "\n"
	}
	return rows, said
}

func TestImportFiles(t *testing.T) {
	const both, tagged = "[[a 1] [b 2]]", "[[a x=1,5] [b y=2 z=3]]"
	for _, c := range []struct {
		form                    rowForm
		text, flags, rows, said string
	}{
		{form: pairForm, text: "# caf\xe9\n#notes, old\n# key\tvalue\na\t1\n#\n,,\nb\t2\n", rows: both},
		{form: pairForm, text: "Key,Value,\r\n a , 1,\r\n,,\r\nKey,Value,\r\n\"b\",\"2\",\r\n", rows: both},
		{form: pairForm, text: "#key|value\na|1\nb|2", rows: both},
		{form: pairForm, text: "Values,Keys\n1,a\n2,b", rows: both},
		{form: pairForm, text: "Notes\t\na\t1", rows: "[[Notes] [a 1]]", said: "line 1: what may be a title"},
		{form: pairForm, text: "sep=;\na;1\nb;2", rows: both},
		{form: pairForm, text: "key\tvalue\n\"a\"\t1\t\nb\t2", flags: "--delimiter=tab", rows: both},
		{form: pairForm, text: "a   1\n \"b\"\t2 ", flags: "--delimiter=space", rows: both},
		{form: pairForm, text: "name,n\na,1\nb,2\nTotal,3", flags: "--skip-lines=1,4", rows: both},
		{form: pairForm, text: "a,1\nb,2", rows: both, said: "line 1 is taken for a row"},
		{form: pairForm, text: "Notes,\nrun,7\nkey,value\na,1\nb,2", rows: both, said: "above the header on line 3"},
		{form: pairForm, text: "Notes, run 7\nkey\tvalue\na\t1\nb\t2", rows: both, said: "above the header on line 2"},
		{form: pairForm, text: "Notes\nkey\tvalue\na\t\"x\"\nb\t  y", rows: `[[a "x"] [b   y]]`, said: "above the header on line 2"},
		{form: tagForm, text: "tag,object\n#n=8,a\nx=1,b", rows: "[[a #n=8] [b x=1]]", said: "line 2: a line that begins with # is stored"},
		{form: pairForm, text: "a,1\nkey,value", rows: "[[a 1] [key value]]", said: "line 1 is taken for a row"},
		{form: pairForm, text: "key\tvalue\n", rows: "[[key value]]", said: "line 1: what may be a header"},
		{form: pairForm, text: "\"a\"\t1\n\"b\"\t2", rows: `[["a" 1] ["b" 2]]`, said: "line 1: double quotes"},
		{form: pairForm, text: "a\t1\n#c\t3\n#d\t4", rows: "[[a 1] [#c 3] [#d 4]]", said: "line 2: a line that begins with # is stored"},
		{form: pairForm, text: "#f00,red", flags: "--comments=false --delimiter=,", rows: "[[#f00 red]]"},
		{form: pairForm, text: "a\t1\n# c\t3\nb\t2", rows: both, said: "line 2: a comment that could be a row"},
		{form: pairForm, text: "a\t1\n#c\t3\nb\t2", flags: "--comments", rows: both},
		{form: pairForm, text: "# c\t3", flags: "--comments=false", rows: "[[# c 3]]"},
		{form: pairForm, text: "a\t1\nb\tcaf\xe9", rows: "[[a 1]]", said: "line 2: the text is not UTF-8; name its code page with --encoding"},
		{form: pairForm, text: "b\tcaf\xe9", flags: "--encoding=cp1252", rows: "[[b café]]"},
		{form: pairForm, text: "\ufeffb\tcafé", flags: "--encoding=cp1252", rows: "[[b café]]"},
		{form: pairForm, text: "a;1,5\nb;2,5", rows: "[]", said: `line 1: either ',' or ';' may be between the cells; say which with --delimiter`},
		{form: pairForm, text: "key;value\na;1,5", rows: "[[a 1,5]]"},
		{form: pairForm, text: "key,value\na,1,5", rows: "[]", said: `line 2: "a,1,5" is not a key and a value`},
		{form: pairForm, text: "key,value\na\tb,c", rows: "[]", said: "line 2: there is a tab"},
		{form: pairForm, text: "Notes\na\t1", rows: "[]", said: `line 1: "Notes" is not a key and a value; --delimiter`},
		{form: pairForm, text: "key,value\na,\"1\nb,2", rows: "[]", said: "line 2: a quote is never closed"},
		{form: pairForm, text: "key,value\na,\"1\"2", rows: "[]", said: "line 2: a quote is out of place"},
		{form: tagForm, text: "a;x=1,5;\nb;y=2;z=3", rows: tagged},
		{form: tagForm, text: "# labels, old\nObject,Tags,\na,\"x=1,5\"\n#b\nb, y=2, z=3", rows: tagged},
		{form: tagForm, text: "Labels\t\nobject\ttag\na\tx=1,5\nb\ty=2\tz=3", rows: tagged, said: "above the header on line 2"},
		{form: tagForm, text: "a;x=1,y=2", rows: "[]", said: "say which with --delimiter"},
		{form: tagForm, text: "a,\"x=" + strings.Repeat("1234567\n", 1<<17), rows: "[]", said: "the quote of line 1 is not closed within"},
	} {
		rows, said := importRows(t, c.form, c.text, strings.Fields(c.flags)...)
		if fmt.Sprint(rows) != c.rows || !strings.Contains(said, c.said) || strings.Count(said, "\n") != min(len(c.said), 1) {
			t.Errorf("%.60q %s gives %v and %q, want %s and %q", c.text, c.flags, rows, said, c.rows, c.said)
		}
	}
}

func randomText(r *rand.Rand, pieces ...string) (text string) {
	for range 1 + r.IntN(3) {
		text += pieces[r.IntN(len(pieces))]
	}
	return text
}

// The first lines settle a file's layout, so this tries many short files.
func TestNoScanPassesForAnotherLayout(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	pieces := []string{"", "#", " ", ",", ";", `"`, "\t", "key", "value", "sep=", "BZh91AY&SY"}
	for range 20000 {
		var text []byte
		var want, got []string
		for range 1 + r.IntN(3) {
			if key, value := randomText(r, pieces...), randomText(r, pieces...); key != "" {
				text, want = appendPair(text, client.Pair{Key: []byte(key), Value: []byte(value)}), append(want, key, value)
			}
		}
		rows, said := importRows(t, pairForm, string(text))
		for _, cells := range rows {
			op, err := parsePair(append(cells, ""))
			check(t, err)
			got = append(got, string(op.Key), string(op.Value))
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%q gives %q and %q, want %q", text, got, said, want)
		}
	}
}

func TestImportReadsWhatCSVWritersWrite(t *testing.T) {
	r := rand.New(rand.NewPCG(3, 3))
	cell := func() string { return randomText(r, "a", "é b", "#", ",", ";", "|", `"`, "\n", "\n\n") + "x" }
	for range 2000 {
		want := [][]string{{cell(), cell()}, {cell(), cell()}, {cell(), cell()}}
		var text strings.Builder
		w := csv.NewWriter(&text)
		w.Comma, w.UseCRLF = rune(",;|"[r.IntN(3)]), r.IntN(2) == 0
		check(t, w.WriteAll(append([][]string{{"key", "value"}}, want...)))
		if got, said := importRows(t, pairForm, text.String()); !slices.EqualFunc(got, want, slices.Equal) {
			t.Fatalf("%q gives %q and %q, want %q", &text, got, said, want)
		}
	}
}

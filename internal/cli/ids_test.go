package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/client"
)

// readIDText gives the ids and then any notes, or else the error.
func readIDText(column, text string) string {
	notes := ""
	columns := []client.Column{{Name: column, Type: client.Int64}, {Name: "x", Type: client.Float64}, {Name: "note", Type: client.String}}
	r := newIDReader([]client.EpochInfo{{ID: column, Columns: columns}}, func(format string, args ...any) { notes += " " + fmt.Sprintf(format, args...) })
	ids, err := r.read("f", strings.NewReader(text))
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(ids) + notes
}

func TestIDLists(t *testing.T) {
	for _, text := range []string{
		"1\n-2\n3", "1, -2 3,\n", "1\r-2\r3\r", "'1';\"-2\"\t+3",
		"# the id list\n\n1 # hot\n-2\n3\n",
		"\ufeff\"ID\"\r\n\"1\"\r\n-2\r\n\r\n3\r\n",
		"\xff\xfe1\x00 \x00-\x002\x00\r\x00\n\x003\x00", "\xfe\xff\x001\x00 \x00-\x002\x00\n\x003", "1\x00 \x00-\x002\x00\n\x003\x00",
		"id\n 1\n-2\nid\n 3\n",
		"epoch,id,x\n7,1,0.5\n#7,9,0\n7,-2,\n,,\n7,3,1\n",
		"sep=;\nx;id\n0,5;1\n1,5;-2\n2;3\n",
		"epoch  id  x\n    7   1  4\n    7  -2  5\n    7   3  6\n",
		"id,x\n1.0,5\n-2.000e+00,6\n3.,7\n",
		"# id x\n1 7\n-2 8\n3 9\n",
		"note,id\n#first,1\n# a comment\n\"two,9\n\n#lines\",-2\n\"\"\"\",3\n",
	} {
		if got := readIDText("id", text); got != "[1 -2 3]" {
			t.Errorf("%q gives %s", text, got)
		}
	}
	for column, header := range map[string]string{"#n": "#n", "-n": "'-n", "a,b": `"a,b"`, "atom id": "atom id", "1st": "1st"} {
		for _, text := range []string{header + "\n5\n", header + ",x\n5,6\n", "x," + header + "\n6,5\n"} {
			if got := readIDText(column, text); got != "[5]" {
				t.Errorf("with the id column %q, %q gives %s", column, text, got)
			}
		}
	}
}

func TestNoIDIsDroppedSilently(t *testing.T) {
	for text, want := range map[string]string{
		"particle\n1\n":               `[1] f, line 1: took "particle" for a header`,
		"x,id\n1,\n2,5\n3,NULL\n":     "[5] warning: f: skipped 2 rows with a null id, the first on line 2",
		"1.24E+18\n2\n":               `f, line 1: id "1.24E+18" is written as a float`,
		"1,24E+18\n2\n":               `f, line 1: id "24E+18" is written as a float`,
		"Run 7,\nrows,1\nid,x\n1,2\n": "[1] f: skipped what stands above the header on line 3",
		"list\nabc\n1\n":              `f, line 1: "list" is neither`,
		"9007199254740992.0\n":        `f, line 1: id "9007199254740992.0" is written as a float`,
		"# ID mass\n1 2\n3 100\n":     `[1 3] f: took the comment "ID mass" for the header`,
		"NaN\n2\n":                    `f, line 1: id "NaN"`,
		"12x\n2\n":                    `f, line 1: id "12x"`,
		"18446744073709551616\n":      `f, line 1: id "18446744073709551616" is not a 64-bit integer`,
		"1\n\nabc\n":                  `f, line 3: id "abc"`,
		"1\n#N/A\n":                   "f, line 2: #N/A is a spreadsheet's error",
		"1,#N/A,3\n":                  "f, line 1: #N/A is a spreadsheet's error",
		"id,x\n1,2\n#REF!,3\n":        `f, line 3: id "#REF!"`,
		"x,id\n1,2\n#N/A,3\n":         "[2 3]",
		"1,024\n":                     `f, line 1: "1,024" looks like one id`,
		"\"1,234\"\n":                 "f, line 1: id ",
		"id\n1,234\n":                 `f, line 2: id "1,234"`,
		"x\n1\n":                      `f, line 1: "x" is neither ids nor a header with one column "id"`,
		"a,b\n1,2\n":                  `f, line 1: "a,b" is neither`,
		"id,id\n1,2\n":                `f, line 1: "id,id" is neither`,
		"x,id\n1,2\n3\n":              "f, line 3: 1 field, but the header has 2",
		"id,note\n1,\"a\n2,b\n":       "f, line 2: a quote is never closed",
		"id,note\n1,5\"\n2,b\n3,4\"":  "[1 2 3]",
		"id,note\n1,\"5\n2,\"b\"\n":   "f, line 3: a quote is out of place",
		"PAR1\x15\x00\x15":            "f is not UTF-8 or UTF-16 text",
	} {
		if got := readIDText("id", text); !strings.HasPrefix(got, want) {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

func TestLongLineOfIDs(t *testing.T) {
	const n = 100_000
	if got := strings.Count(readIDText("id", strings.Repeat("18446744073709551615,", n)), "18446744073709551615"); got != n {
		t.Errorf("got %d ids, want %d", got, n)
	}
}

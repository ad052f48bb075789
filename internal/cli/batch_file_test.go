package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

func TestBatchFiles(t *testing.T) {
	const both = "[200 -0.5 1.5e+03][7 3 inf]"
	for file, want := range map[string]string{
		"200,-0.5,1.5e+03\n7,3,inf":                                 both,
		"sep=;\r\nEpoch;Begin;End;\r\n200;-0,5;1,5e+03;\r\n7;3;inf": both,
		"# end begin epoch\n1.5D+03 \u22120.5 200.0\n inf  3  7\n":  both,
		"200,\"-0,5\", 1.5e+03 # hot\n,,\n7 , 3 , inf\n":            both,
		"Queries,,\n\nepoch,begin,end\n200,-0.5,1.5e+03\n7,3,inf":   both + `f, line 1: skipped "Queries,,", which is no query`,
		"1\t0,5\t1,234":        `f, line 1: "1,234" may have a decimal comma`,
		"min,max,epoch\n0,2,4": "f, line 1: a header that does not begin with the epoch",
		"1,0,5,1,5":            "f, line 1: 5 fields",
		"1,1,2\n#N/A,1,2":      "f, line 2: #N/A is a spreadsheet's error",
		"x,1,2":                `f, line 1: epoch "x"`,
		"1,1,2\nTotal,1,2":     `f, line 2: epoch "Total"`,
		"1,1,2\nthe end":       "f, line 2: 1 field",
		"1.5,1,2":              `f, line 1: epoch "1.5"`,
		"epoch,begin,end\n1,2": "f, line 2: 2 fields",
	} {
		got, notes := "", ""
		lines, err := (&batchReader{notef: func(format string, args ...any) { notes += fmt.Sprintf(format, args...) }}).read("f", strings.NewReader(file))
		for _, l := range lines {
			got += fmt.Sprintf("[%d %s %s]", l.epoch, l.begin, l.end)
		}
		if err == nil && got+notes != want || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q gives %s%s, %v; want %s", file, got, notes, err, want)
		}
	}
}

func readBatch(from io.Reader) ([]batchLine, error) {
	return (&batchReader{notef: func(string, ...any) {}}).read("q", from)
}

func TestParseBatch(t *testing.T) {
	got, err := readBatch(strings.NewReader("\ufeff# saved by a spreadsheet\r\n\"epoch\",begin,end\r\n\r\n 2 , -inf , 0.5 # low\r\n3,1,1"))
	if want := []batchLine{{4, 2, "-inf", "0.5"}, {5, 3, "1", "1"}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	got, err = readBatch(strings.NewReader("end;note;Epoch;qbegin\n9;;2;1\n"))
	if want := []batchLine{{2, 2, "1", "9"}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for text, want := range map[string]string{
		"epoch,begin,end\n":          "q holds no epoch,begin,end lines",
		"x,1,2\n":                    `q, line 1: epoch "x"`,
		"1,1,2\nepoch,begin,end\n":   `q, line 2: epoch "epoch"`,
		"1,1,2\n\n1,2\n":             "q, line 3: 2 fields",
		"1;2,5,0;3\n":                `q, line 1: min "2,5,0"`,
		"1,3,2\n":                    "q, line 1: min 3 is above max 2",
		"1,,2\n":                     "q, line 1: a bound is empty",
		"1,1,nan\n":                  `q, line 1: max "nan"`,
		strings.Repeat("1", 100_000): "q, line 1: ",
	} {
		if _, err := readBatch(strings.NewReader(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %s", text, err, want)
		}
	}
}

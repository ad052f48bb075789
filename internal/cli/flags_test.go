package cli

import (
	"slices"
	"strings"
	"testing"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]size{"0": 0, "4096": 4096, "256MiB": 256 << 20, "250MB": 250e6, "1.5 gib": 3 << 29, "2G": 2e9, "10MB/s": 1e7} {
		if got := size(-1); got.Set(text) != nil || got != want {
			t.Errorf("%q is %d, want %d", text, got, want)
		}
	}
	for _, text := range []string{"", "MB", "-1", "1.2.3", "5 cows", "0.1", "99999999TB", "inf"} {
		if new(size).Set(text) == nil {
			t.Errorf("%q passed", text)
		}
	}
}

func TestEpochRange(t *testing.T) {
	for text, want := range map[string][2]natural{"0200": {200, 200}, "1..5": {1, 5}, "..5": {0, 5}, "5..": {5, many}, "all": {0, many}} {
		if r := new(epochRange); r.Set(text) != nil || [2]natural{r.first, r.last} != want {
			t.Errorf("%q is %v, want %v", text, r, want)
		}
	}
	for _, text := range []string{"", "..", "-1", "5..1", "1...5", "1-5", "1.5", "0x10", "1..2..3"} {
		if new(epochRange).Set(text) == nil {
			t.Errorf("%q passed", text)
		}
	}
}

func TestParseBatch(t *testing.T) {
	got, err := parseBatch("q", strings.NewReader("\ufeff# saved by a spreadsheet\r\n\"epoch\",begin,end\r\n\r\n 2 , -inf , 0.5 # low\r\n3,1,1"))
	if want := []batchLine{{4, 2, "-inf", "0.5"}, {5, 3, "1", "1"}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	got, err = parseBatch("q", strings.NewReader("end;note;Epoch;qbegin\n9;;2;1\n"))
	if want := []batchLine{{2, 2, "1", "9"}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}
	for text, want := range map[string]string{
		"epoch,begin,end\n":          "q holds no epoch,begin,end lines",
		"x,1,2\n":                    `q, line 1: epoch "x"`,
		"1,1,2\nepoch,begin,end\n":   `q, line 2: epoch "epoch"`,
		"1,1,2\n\n1,2\n":             "q, line 3: 2 fields",
		"1;2,5;3\n":                  `q, line 1: min "2,5"`,
		"1,3,2\n":                    "q, line 1: min 3 is above max 2",
		"1,,2\n":                     "q, line 1: a bound is empty",
		"1,1,nan\n":                  `q, line 1: max "nan"`,
		strings.Repeat("1", 100_000): "q, line 1: ",
	} {
		if _, err := parseBatch("q", strings.NewReader(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%.30q: got %v, want %s", text, err, want)
		}
	}
}

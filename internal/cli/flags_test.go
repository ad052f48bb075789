package cli

import (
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

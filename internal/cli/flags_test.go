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

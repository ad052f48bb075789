package dart

import (
	"errors"
	"strings"
	"testing"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rangetable"
)

func TestParsePattern(t *testing.T) {
	for text, want := range map[string]Pattern{
		`n=v`:              {"n", "v", false, false},
		`n=`:               {"n", "", false, false},
		`n=chem*`:          {"n", "chem", false, true},
		`n=*/2017`:         {"n", "/2017", true, false},
		`n=*é*`:            {"n", "é", true, true},
		`n=*`:              {"n", "", true, false},
		`n=**`:             {"n", "", true, true},
		`n=\*`:             {"n", "*", false, false},
		`n=*\**`:           {"n", "*", true, true},
		`a\=b\*=c=d\=e`:    {"a=b*", "c=d=e", false, false},
		`n=C:\runs\\*`:     {"n", `C:\runs\`, false, true},
		`n=\\host\share\`:  {"n", `\\host\share\`, false, false},
		`n\\=\\\*`:         {`n\`, `\*`, false, false},
		"n= two\tlines\n*": {"n", " two\tlines\n", false, true},
	} {
		if got, err := ParsePattern(text); got != want || err != nil {
			t.Errorf("%q: got %+v and %v, want %+v", text, got, err, want)
		}
	}
	for text, why := range map[string]string{
		"n": "not a pattern", `n\=v`: "not a pattern", "=v": "is empty", "n*=v": "in its name", "n=a*b": "within", "n=***": "within",
		"n =v": "a space", "n=\xe9": "not UTF-8", "n=" + strings.Repeat("v", MaxValue+1): "limit is 2048", strings.Repeat("n", MaxName+1) + "=": "limit is 256",
	} {
		if _, err := ParsePattern(text); !errors.Is(err, fault.Invalid) || !strings.Contains(err.Error(), why) {
			t.Errorf("%.20q: got %v, want a refusal with %q", text, err, why)
		}
	}
}

func FuzzTagText(f *testing.F) {
	for _, text := range []string{`*`, `=`, `\`, `\\=`, `a\*\`, `=*=`, "\x00"} {
		f.Add(text, text)
	}
	f.Fuzz(func(t *testing.T, name, value string) {
		_, _ = ParsePattern(name + value)
		tag := Tag{name, value}
		if tag.Check() != nil {
			return
		}
		if got, err := ParseTag(tag.String()); got != tag || err != nil {
			t.Errorf("%q was read as the tag %q: %v", tag.String(), got, err)
		}
		if got, err := ParsePattern(tag.String()); got != (Pattern{Name: name, Text: value}) || err != nil {
			t.Errorf("%q was read as the pattern %+v: %v", tag.String(), got, err)
		}
	})
}

func TestLongestTagFitsAKey(t *testing.T) {
	r := record{Tagged: Tagged{strings.Repeat("o", MaxObject), Tag{strings.Repeat("n", MaxName), strings.Repeat("v", MaxValue)}}}
	if err := rangetable.Check(rangetable.Op{Key: r.key()}, rangetable.Op{Key: markOf(r.termKey(nil, false).key, 0)}); err != nil {
		t.Error(err)
	}
}

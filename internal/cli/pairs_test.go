package cli

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/rangetable"
)

func writeFile(t *testing.T, data string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "input")
	check(t, os.WriteFile(path, []byte(data), 0o600))
	return path
}

// fail runs a command in this process and wants it to fail with a message.
func fail(t *testing.T, message string, args ...string) {
	t.Helper()
	var messages bytes.Buffer
	if status := run(t.Context(), args, io.Discard, &messages); status != 1 || !strings.Contains(messages.String(), message) {
		t.Errorf("%v: status %d and %q, want 1 and %q", args, status, &messages, message)
	}
}

func TestPairLines(t *testing.T) {
	for _, c := range []struct{ line, key, value string }{
		{"k\t", "k", ""},
		{" k \t\ta\tb ", " k ", "\ta\tb "},
		{`C:\new\table` + "\t" + `\\host\x41\`, `C:\new\table`, `\\host\x41\`},
		{`"k"` + "\t" + `{"a":"b\n"}`, `"k"`, `{"a":"b\n"}`},
		{"Ångström\t" + `$\nu'$`, "Ångström", `$\nu'$`},
		{"$'\t$'a' or 'b'", "$'", "$'a' or 'b'"},
		{`$'\q'` + "\t" + `$'\xg0'`, `$'\q'`, `$'\xg0'`},
		{`$'\'` + "\t" + `$'\x4'`, `$'\'`, `$'\x4'`},
		{`$'a\tb'` + "\t" + `$'é\r\n\\'`, "a\tb", "é\r\n\\"},
		{`$'\x00\xff'` + "\t" + `$'\x1b[2J\xc2\x9b\xe2\x80\xae'`, "\x00\xff", "\x1b[2J\u009b\u202e"},
		{`$' '` + "\t" + `$'$\'a\''`, " ", "$'a'"},
	} {
		if op, err := parsePair(strings.SplitN(c.line, "\t", 2)); err != nil || string(op.Key) != c.key || string(op.Value) != c.value {
			t.Errorf("%s is read as %q and %q (%v)", c.line, op.Key, op.Value, err)
		}
		if got := appendPair(nil, client.Pair{Key: []byte(c.key), Value: []byte(c.value)}); string(got) != c.line+"\n" {
			t.Errorf("%s is written as %s", c.line, got)
		}
	}
}

func TestScanImportsBack(t *testing.T) {
	dir, r := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	pieces := []string{"$'", "'", `\`, `\x`, "n", "41", " ", "\t", "\n", "\r", "\x00", "\x1a", "\x1b", "\xff", "\xfe", "\ufeff", "\ufffd", "\u00a0", "\u0085", "é", "#", ",", ";", `"`}
	field := func(least int) (text []byte) {
		for range least + r.IntN(5) {
			text = append(text, pieces[r.IntN(len(pieces))]...)
		}
		return text
	}
	// The first makes the longest line that there can be.
	ops := []client.Op{{Key: make([]byte, rangetable.MaxKey), Value: make([]byte, rangetable.MaxValue)}}
	for range 20000 {
		ops = append(ops, client.Op{Key: field(1), Value: field(0)})
	}
	c, err := client.Open(dir)
	check(t, err)
	defer c.Close()
	check(t, c.Table("first").Load(t.Context(), ops...))

	text := succeed(t, "kv", "scan", "first", "--data", dir)
	if !isPlain([]byte(text), "\t\n") {
		t.Error("the scan has control characters")
	}
	succeed(t, "kv", "import", "second", writeFile(t, text), "--data", dir)
	first, err := collect(c.Table("first").Scan(t.Context(), client.Scan{}))
	check(t, err)
	second, err := collect(c.Table("second").Scan(t.Context(), client.Scan{}))
	check(t, err)
	if !slices.EqualFunc(first, second, func(a, b client.Pair) bool { return bytes.Equal(a.Key, b.Key) && bytes.Equal(a.Value, b.Value) }) {
		t.Errorf("%d pairs came back as %d others", len(first), len(second))
	}
}

func TestImportEncodings(t *testing.T) {
	const want = "a\t1\né\t 粒子\t\n"
	t.Setenv("SLUICE_DATA", t.TempDir())
	inputs := []string{"\ufeff" + want, "a\t1\r\n\r\n\t\r\né\t 粒子\t", "a\t1\r\ré\t 粒子\t\r", "a\t1\r\r\n\ufeffé\t 粒子\t\n\x1a"}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			text, err := unicode.UTF16(order, mark).NewEncoder().String(inputs[1])
			check(t, err)
			inputs = append(inputs, text)
		}
	}
	for i, input := range inputs {
		succeed(t, "kv", "import", fmt.Sprint(i), writeFile(t, input))
		if got := succeed(t, "kv", "scan", fmt.Sprint(i)); got != want {
			t.Errorf("%q is imported as %q", input, got)
		}
	}
}

func TestLineNumbers(t *testing.T) {
	var got []string
	check(t, new(lineReader).eachLine("input", iotest.OneByteReader(strings.NewReader("a\r\nb\r\rc\r\r\nd\n\ne")), func(number int, line string) error {
		got = append(got, fmt.Sprint(number, line))
		return nil
	}))
	if want := []string{"1a", "2b", "3", "4c", "5d", "6", "7e"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTableLimits(t *testing.T) {
	t.Setenv("SLUICE_DATA", t.TempDir())
	most := strings.Repeat("\x00\r\n\xff", rangetable.MaxValue/4)
	succeed(t, "kv", "put", "t", "k", "--value-from", writeFile(t, most))
	fail(t, "more than 4194304 bytes", "kv", "put", "t", "k", "--value-from", writeFile(t, most+"x"))
	if got := succeed(t, "kv", "get", "t", "k", "--raw"); got != most {
		t.Errorf("the largest value came back as %d other bytes", len(got))
	}
	fail(t, "line 1: a key has 1 to 4096 bytes", "kv", "import", "t", writeFile(t, strings.Repeat("k", rangetable.MaxKey+1)+"\tv"))
	fail(t, "the limit is 4194304; nothing was stored", "kv", "import", "t", writeFile(t, "k\t"+strings.Repeat("v", rangetable.MaxValue+1)))
	fail(t, "line 2: longer than the limit", "kv", "import", "t", writeFile(t, "a\t1\n"+strings.Repeat("v", longestPair+1)))
	fail(t, "is not UTF-8 or UTF-16 text", "kv", "import", "t", writeFile(t, "PK\x03\x04\x00\x00"))
}

func TestSignalDuringImport(t *testing.T) {
	dir := t.TempDir()
	p := start(t, nil, "kv", "import", "t", "-", "--data", dir)
	// Each line is a batch. Once the third is read, the second was taken, so the first is stored.
	value := strings.Repeat("v", importBatch)
	_, err := fmt.Fprintf(p.stdin, "a\t%s\nb\t%[1]s\nc\t%[1]s", value)
	check(t, err)
	check(t, p.Process.Signal(os.Interrupt))
	if got := p.ends(t, 1); !strings.HasPrefix(got, "sluice: interrupted; stored ") {
		t.Errorf("said %q", got)
	}
	if got := succeed(t, "kv", "get", "t", "a", "--raw", "--data", dir); got != value {
		t.Errorf("the first value has %d bytes", len(got))
	}
}

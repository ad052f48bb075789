package textfile

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

const content = "a\t1\nb\t\xff\n"

// compressed has content in each way. Go has no writer for bzip2.
func compressed() map[string]string {
	files := map[string]string{"bzip2": "\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\xef\xb4\x3f\xaf\x00\x00\x02\xc9\x00\x80\x30\x20\x00\x30\x00\x00\x00\xa0\x00\x30\xc0\x08\x61\xa4\xa1\x4e\x58\x5d\xc9\x14\xe1\x42\x43\xbe\xd0\xfe\xbc"}
	for name, open := range map[string]func(io.Writer) (io.WriteCloser, error){
		"gzip": func(w io.Writer) (io.WriteCloser, error) { return gzip.NewWriter(w), nil },
		"zstd": func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) },
		"xz":   func(w io.Writer) (io.WriteCloser, error) { return xz.NewWriter(w) },
	} {
		var file bytes.Buffer
		w, _ := open(&file)
		_, _ = io.WriteString(w, content)
		_ = w.Close()
		files[name] = file.String()
	}
	return files
}

func read(file string) (string, error) {
	r, err := NewReader(iotest.OneByteReader(strings.NewReader(file)), nil)
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(r)
	return string(text), err
}

func TestNewReader(t *testing.T) {
	files := map[string]string{
		"": "", "a": "a", content: content, ByteOrderMark + content: content, "BZh9 is a key\t1": "BZh9 is a key\t1", "k\x00ey": "k\x00ey",
		"\xff\xfe\xe9\x00": "é", "\xfe\xff\x00\xe9": "é", "a\x00b\x00": "ab", "\x00a\x00b": "ab", "\xff\xfe\x00\x00\xe9\x00\x00\x00": "é",
	}
	for _, file := range compressed() {
		files[file], files[file+file] = content, content+content
	}
	for file, want := range files {
		if got, err := read(file); got != want || err != nil {
			t.Errorf("%q is %q, %v; want %q", file, got, err, want)
		}
	}
}

func TestDamageIsNeverAnEnd(t *testing.T) {
	broken := errors.New("the disk is gone")
	for name, file := range compressed() {
		for n := MagicBytes; n < 2*len(file); n++ {
			if _, err := read((file + file)[:n]); n != len(file) && err == nil {
				t.Errorf("%s, cut at %d of %d, passes", name, n, len(file))
			}
			failing := io.MultiReader(strings.NewReader((file + file)[:n]), iotest.ErrReader(broken))
			if _, err := io.ReadAll(CompressionOf([]byte(file)).NewReader(failing)); !errors.Is(err, broken) {
				t.Errorf("%s, failing at %d: %v", name, n, err)
			}
		}
		for at := MagicBytes; at < len(file); at++ {
			flipped := []byte(file)
			flipped[at] ^= 0x10
			if got, err := read(string(flipped)); err == nil && got != content {
				t.Errorf("%s, damaged at %d, is %q", name, at, got)
			}
		}
	}
}

func TestNamedEncoding(t *testing.T) {
	for name, want := range map[string]string{"Latin-1": "é€", "cp1251": "йЂ", "cp850": "ÚÇ", "gbk": "閫", "utf-16le": "胩", "big5": "the text is not big5", "klingon": "no encoding"} {
		e, err := NamedEncoding(name)
		var text []byte
		if err == nil {
			text, err = io.ReadAll(e.NewReader(strings.NewReader("\xe9\x80")))
		}
		if err != nil && !strings.HasPrefix(err.Error(), want) || err == nil && string(text) != want {
			t.Errorf("%s gives %q, %v; want %q", name, text, err, want)
		}
	}
}

package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// Encoding is a way, other than UTF-8, to write text as bytes.
type Encoding struct {
	name  string
	codec encoding.Encoding
	// legacy says that U+FFFD cannot be meant, and so stands for bytes that the code page lacks.
	legacy bool
}

// Each drops a byte-order mark.
var (
	utf16LE = &Encoding{name: "UTF-16", codec: unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)}
	utf16BE = &Encoding{name: "UTF-16", codec: unicode.UTF16(unicode.BigEndian, unicode.UseBOM)}
	utf32LE = &Encoding{name: "UTF-32", codec: utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)}
	utf32BE = &Encoding{name: "UTF-32", codec: utf32.UTF32(utf32.BigEndian, utf32.UseBOM)}
)

// MarkedEncoding is what a byte-order mark says. It is nil without one, and for UTF-8.
func MarkedEncoding(head []byte) *Encoding {
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")):
		return utf32LE
	case bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32BE
	case bytes.HasPrefix(head, []byte("\xff\xfe")):
		return utf16LE
	case bytes.HasPrefix(head, []byte("\xfe\xff")):
		return utf16BE
	}
	return nil
}

// EncodingOf is MarkedEncoding, but also knows UTF-16 without a mark by the zero
// halves of its first two characters.
func EncodingOf(head []byte) *Encoding {
	switch e := MarkedEncoding(head); {
	case e != nil || len(head) < 4:
		return e
	case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
		return utf16LE
	case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
		return utf16BE
	}
	return nil
}

// NamedEncoding takes names such as latin1, cp1252, cp850, gbk and shift_jis. It is nil for UTF-8.
func NamedEncoding(name string) (*Encoding, error) {
	lower := strings.ToLower(name)
	aliases := map[string]string{"latin-1": "latin1", "cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "macroman": "macintosh"}
	if alias, ok := aliases[lower]; ok {
		lower = alias
	}
	codec, err := htmlindex.Get(lower)
	if err != nil {
		codec, _ = ianaindex.IANA.Encoding(lower)
	}
	switch codec {
	case nil, encoding.Replacement:
		return nil, fmt.Errorf("no encoding %q; some are utf-8, utf-16le, latin1, cp1252, cp1251, cp850, macroman, gbk and shift_jis", name)
	case unicode.UTF8:
		return nil, nil
	}
	return &Encoding{name: name, codec: codec, legacy: !strings.HasPrefix(lower, "utf")}, nil
}

// NewReader decodes r to UTF-8.
func (e *Encoding) NewReader(r io.Reader) io.Reader {
	var decoder transform.Transformer = e.codec.NewDecoder()
	if e.legacy {
		decoder = strict{decoder, e.name}
	}
	return transform.NewReader(bufio.NewReaderSize(r, 32<<10), decoder)
}

// strict fails where a decoder would put a replacement character.
type strict struct {
	transform.Transformer
	name string
}

func (s strict) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	nDst, nSrc, err = s.Transformer.Transform(dst, src, atEOF)
	if at := bytes.Index(dst[:nDst], []byte("\ufffd")); at >= 0 {
		return at, nSrc, fmt.Errorf("the text is not %s; name its code page with --encoding", s.name)
	}
	return nDst, nSrc, err
}

// Package textfile undoes what stands between a user's file and its text:
// compression, byte-order marks and encodings other than UTF-8.
package textfile

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
)

// ByteOrderMark is the mark as UTF-8 has it.
const ByteOrderMark = "\xef\xbb\xbf"

// NewReader returns r's text as UTF-8 without a byte-order mark, whether it is
// plain or compressed with gzip, bzip2, zstd or xz. A byte-order mark overrules
// named, which may be nil. Without either, the bytes of all but UTF-16 pass
// unchanged, also those that are not UTF-8.
// NewReader reads the first few bytes, and so may wait for them.
func NewReader(r io.Reader, named *Encoding) (io.Reader, error) {
	in := bufio.NewReader(r)
	head, err := peek(in, 4)
	if err == nil && bytes.HasPrefix(head, []byte("BZh")) || bytes.HasPrefix(head, []byte("\xfd7z")) {
		head, err = peek(in, MagicBytes)
	}
	if c := CompressionOf(head); c != nil && err == nil {
		in = bufio.NewReader(c.NewReader(in))
		head, err = peek(in, 4)
	}
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(head, []byte(ByteOrderMark)) {
		_, err = in.Discard(len(ByteOrderMark))
	} else if e := cmp.Or(MarkedEncoding(head), named, EncodingOf(head)); e != nil {
		return e.NewReader(in), nil
	}
	return in, err
}

// peek takes fewer than n bytes from a shorter file.
func peek(in *bufio.Reader, n int) ([]byte, error) {
	head, err := in.Peek(n)
	if err == io.EOF {
		err = nil
	}
	return head, err
}

package textfile

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// MagicBytes is as much of a file as CompressionOf looks at.
const MagicBytes = 10

// maxWindow bounds the memory that a zstd stream may ask for. It allows --long=30.
const maxWindow = 1 << 30

// The failures of a Decompressor that callers tell apart.
var (
	ErrCut      = errors.New("stream is cut off")
	ErrChecksum = errors.New("checksum is wrong, so anything read from this file may be damaged")
)

// Compression is a way to compress a whole file.
type Compression struct {
	Name string
	// Extension is what the compressor adds to a file's name.
	Extension string

	match func(head []byte) bool
	open  func(*bufio.Reader) (io.Reader, error)
}

// Gzip has a magic number so short that other data can begin with it.
var Gzip = &Compression{"gzip", ".gz", prefix("\x1f\x8b\x08"), func(r *bufio.Reader) (io.Reader, error) { return gzip.NewReader(r) }}

// Compressions lists those that are read. Each may have several streams, one after another.
var Compressions = []*Compression{
	Gzip,
	{"bzip2", ".bz2", matchBzip2, func(r *bufio.Reader) (io.Reader, error) { return bzip2.NewReader(r), nil }},
	{"zstd", ".zst", matchZstd, func(r *bufio.Reader) (io.Reader, error) {
		// Without concurrency it starts no goroutine, and so needs no closing.
		return zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	}},
	{"xz", ".xz", prefix("\xfd7zXZ\x00"), openXZ},
}

func prefix(magic string) func([]byte) bool {
	return func(head []byte) bool { return bytes.HasPrefix(head, []byte(magic)) }
}

// matchBzip2 goes on to the first block, or the end of an empty stream, since "BZh" is also text.
func matchBzip2(head []byte) bool {
	return len(head) >= MagicBytes && string(head[:3]) == "BZh" &&
		(string(head[4:10]) == "1AY&SY" || string(head[4:10]) == "\x17\x72\x45\x38\x50\x90")
}

// matchZstd also takes the skippable frame with which pzstd begins.
func matchZstd(head []byte) bool {
	return prefix("\x28\xb5\x2f\xfd")(head) || prefix("\x50\x2a\x4d\x18")(head)
}

// CompressionOf recognises a file by its first bytes. It is nil for a plain one.
func CompressionOf(head []byte) *Compression {
	for _, c := range Compressions {
		if c.match(head) {
			return c
		}
	}
	return nil
}

// Decompressor reads the content of a compressed file. Its errors persist, and
// those of its source pass through it unchanged.
type Decompressor struct {
	kind   *Compression
	source watched
	in     *bufio.Reader
	out    io.Reader
	err    error
}

// watched keeps a reader's error, which decompressors blur.
type watched struct {
	from io.Reader
	err  error
}

func (w *watched) Read(p []byte) (n int, err error) {
	if w.err == nil {
		n, w.err = w.from.Read(p)
	}
	return n, w.err
}

// NewReader reads nothing before the first Read.
func (c *Compression) NewReader(r io.Reader) *Decompressor {
	d := &Decompressor{kind: c, source: watched{from: r}}
	d.in = bufio.NewReaderSize(&d.source, 16<<10)
	return d
}

func (d *Decompressor) Read(p []byte) (n int, err error) {
	if d.err != nil {
		return 0, d.err
	}
	if d.out == nil {
		if d.out, err = d.kind.open(d.in); err == io.EOF {
			err = io.ErrUnexpectedEOF // even empty content takes a header
		}
	}
	if err == nil {
		n, err = d.out.Read(p)
	}
	if err != nil {
		d.err = d.explain(err)
	}
	return n, d.err
}

// AtEnd reports whether all of the source has been used.
func (d *Decompressor) AtEnd() bool {
	_, err := d.in.Peek(1)
	return err == io.EOF
}

func (d *Decompressor) explain(err error) error {
	switch {
	case d.source.err != nil && d.source.err != io.EOF && d.in.Buffered() == 0:
		return d.source.err
	case errors.Is(err, gzip.ErrChecksum), errors.Is(err, zstd.ErrCRCMismatch):
		return fmt.Errorf("the %s %w", d.kind.Name, ErrChecksum)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the %s %w", d.kind.Name, ErrCut)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fmt.Errorf("the zstd stream needs more than %d MiB of memory; pipe it in through zstd -dc --long=31", maxWindow>>20)
	case err == io.EOF:
		return err
	}
	return fmt.Errorf("the %s stream is damaged (%w)", d.kind.Name, err)
}

// xzReader mends the library's taking a file that stops at or in a block's header
// for a whole one. It then meets the end twice: there, and where another stream could begin.
type xzReader struct {
	*xz.Reader
	in endCounter
}

type endCounter struct {
	from io.Reader
	ends int
}

func openXZ(from *bufio.Reader) (_ io.Reader, err error) {
	r := &xzReader{in: endCounter{from: from}}
	r.Reader, err = xz.NewReader(&r.in)
	return r, err
}

func (r *xzReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err == io.EOF && r.in.ends > 1 {
		err = io.ErrUnexpectedEOF
	}
	return n, err
}

func (c *endCounter) Read(p []byte) (int, error) {
	n, err := c.from.Read(p)
	if err == io.EOF {
		c.ends++
	}
	return n, err
}

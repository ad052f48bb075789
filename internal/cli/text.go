package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"

	"github.com/sluicedb/sluice/internal/textfile"
)

// readText gives parse a file, or standard input for "-", and what to call it in errors.
func readText[T any](path string, parse func(name string, r io.Reader) (T, error)) (none T, err error) {
	if path == "-" {
		return parse("standard input", os.Stdin)
	}
	f, err := os.Open(path)
	if err != nil {
		return none, err
	}
	defer f.Close()
	return parse(path, f)
}

// eachLine passes on lines of any length, trimmed of their ends (LF, CRLF or
// CR), and adds the place to an error. The text may be compressed, or UTF-16.
func eachLine(name string, r io.Reader, use func(number int, line string) error) error {
	return eachLineUpTo(math.MaxInt, name, r, use)
}

// eachLineUpTo bounds its memory by refusing a line of more than longest bytes.
func eachLineUpTo(longest int, name string, r io.Reader, use func(number int, line string) error) error {
	decoded, err := textfile.NewReader(r)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	in := bufio.NewReader(decoded)
	if head, _ := in.Peek(64); bytes.IndexByte(head, 0) >= 0 {
		return fmt.Errorf("%s is not UTF-8 or UTF-16 text; save it as plain text", name)
	}
	var line []byte
	for number := 1; ; {
		var err error
		ends := 1
		if line, err = appendLine(line[:0], in, longest); err == nil {
			ends, err = skipEnds(in)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("%s, line %d: %w", name, number, err)
		}
		for range ends {
			// Files that were joined keep their marks, and DOS ends one with Ctrl-Z.
			if err := use(number, strings.Trim(string(line), "\ufeff\x1a")); err != nil {
				return fmt.Errorf("%s, line %d: %w", name, number, err)
			}
			number, line = number+1, line[:0]
		}
		if err != nil {
			return nil
		}
	}
}

// appendLine reads up to the next CR or LF.
func appendLine(line []byte, in *bufio.Reader, longest int) ([]byte, error) {
	for {
		if _, err := in.Peek(1); err != nil {
			return line, err
		}
		buffered, _ := in.Peek(in.Buffered())
		text, _, _ := bytes.Cut(buffered, []byte{'\n'})
		text, _, _ = bytes.Cut(text, []byte{'\r'})
		if len(text) > longest-len(line) {
			return line, fmt.Errorf("longer than the limit of %d bytes", longest)
		}
		line = append(line, text...)
		if _, err := in.Discard(len(text)); err != nil || len(text) < len(buffered) {
			return line, err
		}
	}
}

// skipEnds reads what ends a line, and counts the lines that it ends: one for an
// LF after any number of CRs, and otherwise one for each CR.
func skipEnds(in *bufio.Reader) (ends int, err error) {
	for ; ; ends++ {
		switch c, err := in.ReadByte(); {
		case err != nil || c == '\n':
			return 1, err
		case c != '\r':
			return ends, in.UnreadByte()
		}
	}
}

// isBlank also takes the empty row of a spreadsheet.
func isBlank(line string) bool { return strings.Trim(line, " \t,;\u00a0") == "" }

// isSeparatorHint recognises the line by which a CSV file tells Excel its separator.
func isSeparatorHint(line string) bool { return len(line) == 5 && strings.HasPrefix(line, "sep=") }

// overwrites reports whether writing one path would destroy the other.
func overwrites(written, read string) bool {
	w, writtenErr := os.Stat(written)
	r, readErr := os.Stat(read)
	if read == "-" {
		r, readErr = os.Stdin.Stat()
	}
	return cmp.Or(writtenErr, readErr) == nil && w.Mode().IsRegular() && os.SameFile(w, r)
}

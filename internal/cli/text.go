package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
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

// decoded turns UTF-16 into UTF-8. Without a byte-order mark, the zero half of
// the first character tells.
func decoded(r io.Reader) *bufio.Reader {
	in, fallback := bufio.NewReader(r), encoding.Nop
	if head, _ := in.Peek(2); len(head) == 2 && (head[0] == 0) != (head[1] == 0) {
		fallback = unicode.UTF16(unicode.Endianness(head[1] == 0), unicode.IgnoreBOM)
	}
	return bufio.NewReader(transform.NewReader(in, unicode.BOMOverride(fallback.NewDecoder())))
}

// eachLine passes on lines of any length, trimmed of their ends (LF, CRLF or
// CR), and adds the place to an error.
func eachLine(name string, r io.Reader, use func(number int, line string) error) error {
	in := decoded(r)
	if head, _ := in.Peek(64); strings.Contains(string(head), "\x00") {
		return fmt.Errorf("%s is not UTF-8 or UTF-16 text; write it as CSV", name)
	}
	for number := 1; ; {
		text, err := in.ReadString('\n')
		if err != nil && !errors.Is(err, io.EOF) {
			return fmt.Errorf("%s, line %d: %w", name, number, err)
		}
		for line := range strings.SplitSeq(strings.TrimRight(text, "\r\n"), "\r") {
			// Files that were joined keep their marks, and DOS ends one with Ctrl-Z.
			if err := use(number, strings.Trim(line, "\ufeff\x1a")); err != nil {
				return fmt.Errorf("%s, line %d: %w", name, number, err)
			}
			number++
		}
		if err != nil {
			return nil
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

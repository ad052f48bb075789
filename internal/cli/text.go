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
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/internal/input/text"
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

// codePage is the flag --encoding.
type codePage struct {
	name string
	*textfile.Encoding
}

func (c *codePage) String() string { return c.name }
func (*codePage) Type() string     { return "NAME" }

func (c *codePage) Set(name string) (err error) {
	c.name = name
	c.Encoding, err = textfile.NamedEncoding(name)
	return err
}

func (c *codePage) addFlag(cmd *cobra.Command, of string) {
	cmd.Flags().Var(c, "encoding", "the code page `NAME` of "+of+", such as cp1252 (default UTF-8 or UTF-16)")
}

var errNotUTF8 = errors.New("the text is not UTF-8; name its code page with --encoding, such as cp1252")

// lineError is an error that knows its place.
type lineError struct {
	name   string
	number int
	err    error
}

func (e lineError) Error() string { return fmt.Sprintf("%s, line %d: %v", e.name, e.number, e.err) }
func (e lineError) Unwrap() error { return e.err }

// lineReader reads the files of --batch, --ids-from and the imports, which may be compressed.
type lineReader struct {
	encoding codePage
	// limit, unless 0, bounds memory by refusing a line of more bytes.
	limit int
}

// eachLine passes on lines trimmed of their ends (LF, CRLF or CR), and adds the place to an error.
func (l *lineReader) eachLine(name string, r io.Reader, use func(number int, line string) error) error {
	decoded, err := textfile.NewReader(r, l.encoding.Encoding)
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
		if line, err = appendLine(line[:0], in, cmp.Or(l.limit, math.MaxInt)); err == nil {
			ends, err = skipEnds(in)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return lineError{name, number, err}
		}
		for range ends {
			// Files that were joined keep their marks, and DOS ends one with Ctrl-Z.
			if err := use(number, strings.Trim(string(line), "\ufeff\x1a")); err != nil {
				return placed(err, name, number, line)
			}
			number, line = number+1, line[:0]
		}
		if err != nil {
			return nil
		}
	}
}

// placed says where an error is, unless it does so itself, and whether a code page may be its cause.
func placed(err error, name string, number int, line []byte) error {
	if _, ok := errors.AsType[lineError](err); ok {
		return err
	}
	if !utf8.Valid(line) && !errors.Is(err, errNotUTF8) {
		err = fmt.Errorf("%w; %w", err, errNotUTF8)
	}
	return lineError{name, number, err}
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

// failedCell objects if a line's first # begins a spreadsheet's error, and so no comment.
func failedCell(line string) error {
	if at := strings.IndexByte(line, '#'); at >= 0 {
		if cell := text.FailedCell([]byte(line[at:])); cell != nil {
			return fmt.Errorf("%s is a spreadsheet's error, not a number", cell)
		}
	}
	return nil
}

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

package cli

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"iter"
	"os"

	"golang.org/x/term"
)

// console is where commands write.
type console struct {
	out *results
	err io.Writer
}

// printf writes a result. A failure is kept by c.out and reported on exit.
func (c *console) printf(format string, args ...any) { _, _ = fmt.Fprintf(c.out, format, args...) }

// notef writes a line that is not a result.
func (c *console) notef(format string, args ...any) { _, _ = fmt.Fprintf(c.err, format+"\n", args...) }

// results is standard output, and remembers its first error.
type results struct {
	to  io.Writer
	err error
}

func (r *results) Write(p []byte) (n int, err error) {
	if r.err == nil && len(p) > 0 {
		if n, err = r.to.Write(p); err != nil {
			r.err = fmt.Errorf("the output is incomplete: %w", err)
		}
	}
	return n, r.err
}

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// printLines writes each value of a sequence as the line that appendLine makes of it.
func printLines[T any](out io.Writer, values iter.Seq2[T, error], appendLine func([]byte, T) []byte) error {
	w := bufio.NewWriterSize(out, 64<<10)
	for v, err := range values {
		if err == nil {
			_, err = w.Write(appendLine(w.AvailableBuffer(), v))
		}
		if err != nil {
			return cmp.Or(err, w.Flush()) // so that the output ends at a whole line
		}
	}
	return w.Flush()
}

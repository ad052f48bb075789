package capture

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const (
	itemMark = "ITEM:"
	// maxHeader bounds what is searched for the end of a frame's header.
	maxHeader = 1 << 20
)

var errUncounted = errors.New("a frame does not say how many rows it has")

// cutter finds where the frames of a LAMMPS text dump end, without waiting for
// the next to begin. It only counts lines: judging them is the parser's job.
type cutter struct {
	line   []byte // of the header, so far
	header int    // its bytes so far; 0 between frames
	title  string // of the section whose value comes next
	label  string // of the section that holds the rows
	step   int64
	known  bool  // the step
	rows   int64 // that the header lists
	left   int64 // of those, once the header has ended
}

// cut consumes p up to the end of a frame, if that is in it.
func (c *cutter) cut(p []byte) (n int, whole bool, err error) {
	for n < len(p) && !whole && err == nil {
		var k int
		if c.left > 0 {
			k = c.skipRows(p[n:])
			whole = c.left == 0
		} else {
			k, whole, err = c.readHeader(p[n:])
		}
		n += k
	}
	return n, whole, err
}

// next forgets a whole frame, and returns its step.
func (c *cutter) next() int64 {
	step := c.step
	*c = cutter{line: c.line[:0]}
	return step
}

// between reports whether nothing but white space has come since the last frame.
func (c *cutter) between() bool { return c.header == 0 && len(bytes.TrimSpace(c.line)) == 0 }

func (c *cutter) skipRows(p []byte) (n int) {
	if lines := int64(bytes.Count(p, []byte{'\n'})); lines < c.left {
		c.left -= lines
		return len(p)
	}
	for ; c.left > 0; c.left-- {
		n += bytes.IndexByte(p[n:], '\n') + 1
	}
	return n
}

func (c *cutter) readHeader(p []byte) (n int, whole bool, err error) {
	part, _, ended := bytes.Cut(p, []byte{'\n'})
	if c.line = append(c.line, part...); c.header+len(c.line) > maxHeader {
		return 0, false, errors.New("a frame's header has no end")
	}
	if !ended {
		return len(p), false, nil
	}
	line := bytes.TrimSpace(c.line)
	c.line = c.line[:0]
	item, isItem := bytes.CutPrefix(line, []byte(itemMark))
	title := c.title
	switch {
	case len(line) == 0:
	case isItem:
		c.title = string(bytes.Join(bytes.Fields(item), []byte{' '}))
		// The rows of dump local may have any label, which its count names too.
		if label, counted := strings.CutPrefix(c.title, "NUMBER OF "); counted {
			c.label = label
		} else if strings.HasPrefix(c.title, "GRID") {
			err = errUncounted
		} else if c.label != "" && strings.HasPrefix(c.title, c.label) {
			if c.left, whole = c.rows, c.rows == 0; !c.known {
				err = errors.New("a frame has no ITEM: TIMESTEP")
			}
		}
	case c.header == 0:
		err = fmt.Errorf("expected a frame to begin with %s, found %.40q", itemMark, line)
	case title == "TIMESTEP":
		c.step, err = count(line)
		c.known, c.title = err == nil, ""
	case strings.HasPrefix(title, "NUMBER OF "):
		c.rows, err = count(line)
		c.title = ""
	}
	c.header += len(line)
	return len(part) + 1, whole, err
}

func count(line []byte) (int64, error) {
	n, err := strconv.ParseInt(string(line), 10, 64)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("expected a whole number in a frame's header, found %.40q", line)
	}
	return n, nil
}

// progress says how far an unfinished frame had come.
func (c *cutter) progress() string {
	switch {
	case c.left > 0:
		return fmt.Sprintf("step %d was cut short after %d of %d atoms", c.step, c.rows-c.left, c.rows)
	case c.known:
		return fmt.Sprintf("step %d was cut short in its header", c.step)
	}
	return "a step was cut short before its number"
}

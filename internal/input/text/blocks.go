package text

import (
	"bytes"
	"io"
	"runtime"
)

// Block is whole lines. Its text may be read a little beyond its end.
type Block struct {
	Text []byte
	// Line is the number of the first.
	Line int64
	// Last says that no block is to be parsed alongside this one.
	Last bool
}

func (l *Lines) block(size int, lines int64, last bool) Block {
	b := Block{l.rest()[:size], l.Number + 1, last}
	l.advance(size, lines)
	return b
}

// takeLines consumes a block of at most n lines, and never reads once it has
// that many. It leaves a line without a newline, for which it returns io.EOF.
func (l *Lines) takeLines(n int64) (Block, error) {
	const piece, likelyLine = 4 << 10, 128
	var count int64
	for at := 0; ; l.fill(int(min(headerBytes+min(n-count, blockBytes)*likelyLine, blockBytes))) {
		rest := l.rest()
		for at < len(rest) && count < n {
			end := min(at+piece, len(rest))
			if k := int64(bytes.Count(rest[at:end], newline)); count+k < n {
				at, count = end, count+k
				continue
			}
			for ; count < n; count++ {
				at += bytes.IndexByte(rest[at:], '\n') + 1
			}
		}
		switch last := count == n || l.err != nil; {
		case count > 0 && (last || len(rest) >= blockBytes):
			return l.block(bytes.LastIndexByte(rest[:at], '\n')+1, count, last), nil
		case len(rest) > MaxLine:
			return Block{}, ErrLongLine
		case l.err != nil:
			return Block{}, l.err
		}
	}
}

// TakeRows consumes a block of rows, given a function that measures the whole
// rows at the start of a text. Whatever is left at a clean end is a last block,
// with a newline added. If eager, it does not wait for a block to fill.
func (l *Lines) TakeRows(whole func(text []byte) int, eager bool) (Block, error) {
	for ; ; l.fill(blockBytes) {
		rest := l.rest()
		if !eager && l.err == nil && len(rest) < blockBytes {
			continue
		}
		switch size := whole(rest); {
		case size > 0:
			return l.block(size, int64(bytes.Count(rest[:size], newline)), eager || l.err != nil), nil
		case len(rest) > MaxLine:
			return Block{}, ErrLongLine
		case l.err == io.EOF && len(rest) > 0:
			b := l.block(len(rest), int64(bytes.Count(rest, newline))+1, true)
			b.Text = Padded(append(b.Text, '\n'))
			return b, nil
		case l.err != nil:
			return Block{}, l.err
		}
	}
}

// slots bounds the blocks that all readers together have under way, and so their memory.
var slots = make(chan struct{}, min(4*runtime.GOMAXPROCS(0), 128))

type job[R any] struct {
	result R
	done   chan struct{}
}

// Parse runs parse, on every core, for the blocks that take consumes of l until
// it returns io.EOF. The results go to use in order, on the calling goroutine.
// An error of take's is reported only after the blocks before it.
func Parse[R any](l *Lines, take func() (Block, error), parse func(Block) R, use func(R) error) (err error) {
	var queue []*job[R]
	// retire uses the oldest results until no more than keep are left, and none that is ready.
	retire := func(keep int) {
		for ; len(queue) > keep || len(queue) > 0 && isClosed(queue[0].done); queue = queue[1:] {
			if <-queue[0].done; err == nil {
				err = use(queue[0].result)
			}
			<-slots
		}
	}
	defer retire(0)
	for err == nil {
		b, failed := take()
		if failed != nil {
			if retire(0); err == nil && failed != io.EOF {
				err = failed
			}
			break
		}
		// Others may hold the slots while they wait on a pipe, so none is waited for.
		if b.Last || !trySlot() {
			result := parse(b)
			if retire(0); err == nil {
				err = use(result)
			}
			continue
		}
		j, buf := &job[R]{done: make(chan struct{})}, l.detach()
		go func() {
			defer close(j.done)
			j.result = parse(b)
			recycle(buf)
		}()
		queue = append(queue, j)
		retire(cap(slots) / 2)
	}
	return err
}

func trySlot() bool {
	select {
	case slots <- struct{}{}:
		return true
	default:
		return false
	}
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

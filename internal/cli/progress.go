package cli

import (
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
)

// progress writes lines and, on a terminal, keeps a bar of the bytes done below them.
type progress struct {
	to   io.Writer
	mu   sync.Mutex
	bars *mpb.Progress
	bar  *mpb.Bar
}

// start shows the bar. A total of 0 is unknown.
func (p *progress) start(name string, total int64) {
	if !isTerminal(p.to) || os.Getenv("TERM") == "dumb" {
		return
	}
	var filler mpb.BarFillerBuilder = mpb.SpinnerStyle().PositionLeft()
	figures := []decor.Decorator{decor.Current(decor.SizeB1000(0), "% .1f"), decor.AverageSpeed(decor.SizeB1000(0), "  % .1f")}
	width := 1
	if total > 0 {
		filler, width = mpb.BarStyle(), 40
		figures[0] = decor.Counters(decor.SizeB1000(0), "% .1f / % .1f")
		figures = append(figures, decor.Name("  "), decor.AverageETA(decor.ET_STYLE_GO), decor.Name(" left"))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.bars = mpb.New(mpb.WithOutput(p.to), mpb.WithWidth(width))
	// Given its total only afterwards, the bar stays while the last epoch commits.
	p.bar = p.bars.New(0, filler, mpb.PrependDecorators(decor.Name(name)), mpb.AppendDecorators(figures...))
	p.bar.SetTotal(total, false)
}

func (p *progress) add(bytes int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil {
		p.bar.IncrInt64(bytes)
	}
}

// reader adds what is read from r.
func (p *progress) reader(r io.Reader) io.Reader { return countedReader{r, p} }

type countedReader struct {
	from     io.Reader
	progress *progress
}

func (r countedReader) Read(b []byte) (int, error) {
	n, err := r.from.Read(b)
	r.progress.add(int64(n))
	return n, err
}

// Write takes whole lines.
func (p *progress) Write(lines []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bars != nil {
		return p.bars.Write(lines)
	}
	return p.to.Write(lines)
}

func (p *progress) notef(format string, args ...any) { _, _ = fmt.Fprintf(p, format+"\n", args...) }

// stop removes the bar.
func (p *progress) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil {
		p.bar.Abort(true)
		p.bars.Wait()
		p.bar, p.bars = nil, nil
	}
}

package report

import (
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
)

// Plot is lines over a logarithmic axis that is marked at their points.
type Plot struct {
	// File is the name of the image, without its extension.
	File, Title, X, Y string
	LogY              bool

	names []string
	lines map[string]plotter.XYs
}

// Add extends a line. x is positive; a point that a logarithmic Y cannot show is left out.
func (p *Plot) Add(line string, x, y float64) {
	if p.LogY && y <= 0 {
		return
	}
	if p.lines == nil {
		p.lines = map[string]plotter.XYs{}
	}
	if p.lines[line] == nil {
		p.names = append(p.names, line)
	}
	p.lines[line] = append(p.lines[line], plotter.XY{X: x, Y: y})
}

// Draw writes plots as PNG files and links to them.
func (r *Report) Draw(plots ...*Plot) error {
	for _, p := range plots {
		if len(p.names) == 0 {
			continue
		}
		canvas, err := p.canvas()
		if err != nil {
			return err
		}
		if err := canvas.Save(15*vg.Centimeter, 9*vg.Centimeter, filepath.Join(r.dir, p.File+".png")); err != nil {
			return err
		}
		r.Text("![%s](%s.png)", p.Title, p.File)
	}
	return nil
}

func (p *Plot) canvas() (*plot.Plot, error) {
	c := plot.New()
	c.Title.Text, c.X.Label.Text, c.Y.Label.Text, c.Legend.Top = p.Title, p.X, p.Y, true
	var lines []any
	var ticks plot.ConstantTicks
	for _, name := range p.names {
		lines = append(lines, name, p.lines[name])
		for _, point := range p.lines[name] {
			if tick := (plot.Tick{Value: point.X, Label: strconv.FormatFloat(point.X, 'f', -1, 64)}); !slices.Contains(ticks, tick) {
				ticks = append(ticks, tick)
			}
		}
	}
	if err := plotutil.AddLinePoints(c, lines...); err != nil {
		return nil, err
	}
	c.X.Scale, c.X.Tick.Marker = plot.LogScale{}, ticks
	c.X.Min, c.X.Max = c.X.Min/1.1, c.X.Max*1.1
	// The legend gets the room above the lines.
	if p.LogY {
		c.Y.Scale, c.Y.Tick.Marker = plot.LogScale{}, plot.LogTicks{Prec: -1}
		c.Y.Min, c.Y.Max = c.Y.Min/2, c.Y.Max*5
	} else {
		c.Y.Min, c.Y.Max = 0, c.Y.Max*(1.1+0.12*float64(len(p.names)))
	}
	return c, nil
}

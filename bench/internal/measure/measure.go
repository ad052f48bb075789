// Package measure times contenders side by side.
package measure

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime/pprof"
	"slices"
	"time"
)

// Sample is the repeated measurements of one figure. It is never empty.
type Sample []float64

// Median returns the middle measurement, or the mean of the middle two.
func (s Sample) Median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// Percentile returns the measurement that has p percent of them below it, for p from 0 to 99.
func (s Sample) Percentile(p int) float64 { return slices.Sorted(slices.Values(s))[len(s)*p/100] }

// Mean returns the average.
func (s Sample) Mean() (mean float64) {
	for _, v := range s {
		mean += v / float64(len(s))
	}
	return mean
}

// Plus adds two samples of one race, round by round.
func (s Sample) Plus(t Sample) Sample {
	sum := slices.Clone(s)
	for i := range sum {
		sum[i] += t[i]
	}
	return sum
}

// Contender is one side of a race.
type Contender struct {
	Name string
	// Before, if set, prepares each run outside the timing.
	Before func() error
	// Run does the work of a round. Rounds count from 0, and again after the warm-up.
	Run func(round int) error
	// Seconds holds the time of each round of the latest race.
	Seconds Sample
}

func (c *Contender) once(ctx context.Context, round int) (seconds float64, err error) {
	if err = ctx.Err(); err == nil && c.Before != nil {
		err = c.Before()
	}
	start := time.Now()
	if err == nil {
		err = c.Run(round)
	}
	if err != nil {
		return 0, fmt.Errorf("%s: %w", c.Name, err)
	}
	return time.Since(start).Seconds(), nil
}

// Race runs the contenders in turn, so that a change in the machine's speed hits
// all alike. The order rotates, so that none is always first.
func Race(ctx context.Context, warmups, rounds int, contenders ...*Contender) error {
	for _, n := range []int{warmups, rounds} {
		for _, c := range contenders {
			c.Seconds = make(Sample, n)
		}
		for round := range n {
			for i := range contenders {
				c := contenders[(round+i)%len(contenders)]
				var err error
				if c.Seconds[round], err = c.once(ctx, round); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Fastest returns the contender with the least median.
func Fastest(contenders []*Contender) *Contender {
	return slices.MinFunc(contenders, func(a, b *Contender) int { return cmp.Compare(a.Seconds.Median(), b.Seconds.Median()) })
}

// Profile writes a CPU profile of a contender running alone for at least so
// long, going through its rounds again and again. No timing is disturbed by it.
func Profile(ctx context.Context, path string, least time.Duration, c *Contender) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := pprof.StartCPUProfile(f); err != nil {
		return err
	}
	for round, start := 0, time.Now(); err == nil && time.Since(start) < least; round++ {
		_, err = c.once(ctx, round%max(1, len(c.Seconds)))
	}
	pprof.StopCPUProfile()
	return cmp.Or(err, f.Close())
}

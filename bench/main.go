// Command bench measures Sluice beside its peers, checks that their answers
// agree, and prints Markdown. A missed target is a result; a wrong answer is a failure.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/sluicedb/sluice/bench/internal/suite"
)

func main() {
	c := suite.Config{Scales: []int{1, 10}}
	flag.Func("suites", "run only the suites `a,b` (default all)", func(text string) error {
		c.Suites = strings.Split(text, ",")
		return nil
	})
	flag.Func("scales", "run at these `multiples` of -rows; some suites run only at 1 (default 1,10)", func(text string) error {
		c.Scales = nil
		for word := range strings.SplitSeq(text, ",") {
			scale, err := strconv.Atoi(word)
			if err != nil {
				return errors.New("want whole numbers such as 1,10")
			}
			c.Scales = append(c.Scales, scale)
		}
		return nil
	})
	flag.IntVar(&c.Rows, "rows", 1<<24, "rows of 60 bytes at scale 1")
	flag.IntVar(&c.Repeats, "repeats", 5, "measured runs of each contender; slow ones and larger scales get fewer, quick queries a multiple")
	flag.IntVar(&c.Ranks, "ranks", 131072, "most ranks to simulate")
	flag.IntVar(&c.LargeEpochs, "large-epochs", 2, "epochs to follow ids over above scale 1, where ten would need too much disk")
	flag.Uint64Var(&c.Seed, "seed", 1, "seed of the rows, ranges and ids")
	flag.StringVar(&c.Dir, "dir", os.TempDir(), "`directory` on the disk to measure; what is put there is removed again")
	flag.StringVar(&c.Out, "out", "results", "`directory` for results.md, plots and profiles")
	flag.StringVar(&c.Data, "data", "../../shared/data", "`directory` that has carp-trace, carp-queries and words")
	flag.BoolVar(&c.Keep, "keep", false, "keep the peers' Parquet copies in -dir/"+suite.KeptDir+", and reuse those there")
	flag.BoolVar(&c.Profile, "cpuprofile", false, "after each race, run Sluice's side alone and write a CPU profile to -out")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: go run . [flags]\n\nSuites:\n%s\nFlags:\n", suite.Describe())
		flag.PrintDefaults()
	}
	flag.Parse()
	err := c.Check()
	if flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q; choose suites with -suites", flag.Arg(0))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal does not wait for the cleaning up
	if err := suite.Run(ctx, c, os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

package sim_test

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sluicedb/sluice/services/internal/sim"
)

var verbose = flag.Bool("daemons", false, "show the daemons' logs")

// eachSchedule runs a test on a new cluster for each seed, as the subtest of that name.
func eachSchedule(t *testing.T, n int, config func(*rand.Rand) sim.Config, test func(*testing.T, *sim.Cluster, *rand.Rand)) {
	for seed := range uint64(n) {
		if !t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			c := config(r)
			c.Seed = seed
			simulate(t, c, func(t *testing.T, c *sim.Cluster) { test(t, c, r) })
		}) {
			return
		}
	}
}

func simulate(t *testing.T, config sim.Config, test func(*testing.T, *sim.Cluster)) {
	synctest.Test(t, func(t *testing.T) {
		if *verbose {
			config.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
		}
		c := sim.Start(config)
		defer func() {
			c.Stop()
			time.Sleep(time.Minute) // for calls that are still retrying
		}()
		test(t, c)
	})
}

// eventually gives a cluster ten minutes of its time to get over something.
func eventually(t *testing.T, try func() error) {
	t.Helper()
	for start, pause := time.Now(), 100*time.Millisecond; ; pause *= 2 {
		err := try()
		if err == nil {
			return
		} else if time.Since(start) > 10*time.Minute {
			t.Fatal(err)
		}
		time.Sleep(pause)
	}
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

package containers

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"syscall"
	"testing"
	"time"
)

// patient clusters never rebuild, so that a store which returns has to catch up.
var patient, hasty = clusterConfig{rebuildAfter: "1h"}, clusterConfig{rebuildAfter: "5s"}

// Each fault lasts until the others have noticed it and all workloads go on without the victim.
func TestFaults(t *testing.T) {
	t.Parallel()
	faults := []struct {
		name   string
		strike func(*testing.T, *cluster, *daemon) (heal func())
	}{
		{"kill", func(t *testing.T, _ *cluster, d *daemon) func() {
			d.kill(t)
			return func() { d.start(t) }
		}},
		{"pause", func(t *testing.T, _ *cluster, d *daemon) func() {
			must(t)(docker("pause", d.container))
			return func() { must(t)(docker("unpause", d.container)) }
		}},
		{"partition", func(t *testing.T, c *cluster, d *daemon) func() { return c.partition(t, d) }},
	}
	for _, role := range roles {
		t.Run(role, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, patient)
			for _, fault := range faults {
				if !t.Run(fault.name, func(t *testing.T) {
					l := c.startLoad(t)
					victim, heal := l.victim(role), func() {}
					l.strike(victim, func() { heal = fault.strike(t, c, victim) })
					c.awaitWhole(t, victim)
					l.awaitRecovery()
					heal()
					l.finish()
				}) {
					return // the cluster may be broken
				}
			}
		})
	}
}

func TestStoreReturnsChanged(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		name   string
		config clusterConfig
		change func(*testing.T, *cluster, *daemon)
	}{
		{"new address", patient, func(_ *testing.T, c *cluster, d *daemon) { d.ip = c.newAddress() }},
		// At the same address, and perhaps before it is missed.
		{"empty disk", hasty, func(t *testing.T, c *cluster, d *daemon) { d.volume = c.newVolume(t) }},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, test.config)
			l := c.startLoad(t)
			victim := l.victim("store")
			l.strike(victim, func() { victim.kill(t) })
			test.change(t, c, victim)
			c.recreate(t, victim)
			l.finish()

			// If all really has two copies again, another store can go.
			others := slices.DeleteFunc(c.of("store"), func(d *daemon) bool { return d == victim })
			others[0].kill(t)
			l.readAll()
		})
	}
}

// The smaller side has one daemon of each role, the leader and the table's primary among them.
func TestLongPartition(t *testing.T) {
	t.Parallel()
	// memberlist forgets the dead after 30 s, at the end of a round of probes.
	const pastMemory = 40 * time.Second
	c := newCluster(t, hasty)
	l := c.startLoad(t)
	var side []*daemon
	for _, role := range roles {
		side = append(side, l.victim(role))
	}
	var heal func()
	l.strike(l.victim("query"), func() { heal = c.partition(t, side...) })
	c.awaitWhole(t, side...)
	forgotten := time.After(pastMemory)
	l.awaitRecovery()
	for _, d := range side {
		eventually(t, func() error {
			if why, err := d.get("/ready"); err == nil || why == "" {
				return fmt.Errorf("%s, without a quorum, does not say what is missing: %q", d.name, why)
			}
			return nil
		})
	}
	<-forgotten
	heal()
	l.finish()
}

func TestRollingRestart(t *testing.T) {
	t.Parallel()
	c := newCluster(t, patient)
	l := c.startLoad(t)
	for _, role := range roles {
		first := l.victim(role)
		others := slices.DeleteFunc(c.of(role), func(d *daemon) bool { return d == first })
		for _, d := range append([]*daemon{first}, others...) {
			if d == first {
				l.strike(d, func() { d.stop(t) })
			} else {
				d.stop(t)
			}
			d.start(t)
			c.awaitWhole(t)
			l.awaitRecovery()
			eventually(t, func() error {
				return l.call(func(ctx context.Context) error { return l.table.sound(ctx, l.readers[1]) })
			})
		}
	}
	l.finish()
}

// The second loss leaves a quorum only if the first leader's empty replacement has become a member.
func TestLeaderIsLostForGood(t *testing.T) {
	t.Parallel()
	c := newCluster(t, patient)
	l := c.startLoad(t)
	first := l.victim("reneg")
	l.strike(first, func() { first.kill(t) })
	l.awaitRecovery()
	first.volume, first.ip = c.newVolume(t), c.newAddress()
	c.recreate(t, first)
	c.awaitWhole(t)
	eventually(t, func() error {
		if wal, _ := os.ReadDir(first.path("_etcd", "member", "wal")); len(wal) == 0 {
			return errors.New("the new reneg daemon has not joined etcd")
		}
		return nil
	})

	second := l.victim("reneg")
	l.strike(second, func() { second.kill(t) })
	l.finish()
}

func TestFullDisk(t *testing.T) {
	t.Parallel()
	c := newCluster(t, clusterConfig{rebuildAfter: "1h", smallDisks: true})
	l := c.startLoad(t)
	store := l.victim("store")
	ballast, err := os.Create(store.path("_ballast"))
	check(t, err)
	defer ballast.Close()
	fill := func() {
		var err error
		for block := make([]byte, 1<<20); err == nil; {
			_, err = ballast.Write(block)
		}
		if !errors.Is(err, syscall.ENOSPC) {
			t.Fatal(err)
		}
	}
	addr := store.ip.String() + ":7700"
	awaitStatus := func(state string) {
		eventually(t, func() error {
			out, err := c.admin().sluice("status")
			if err == nil && !regexp.MustCompile(`(?m)`+addr+` +\S+ +`+state+`$`).MatchString(out) {
				err = fmt.Errorf("%s is not %q:\n%s", addr, state, out)
			}
			return err
		})
	}
	l.strike(store, fill)
	awaitStatus("alive, full")
	l.awaitRecovery()

	check(t, ballast.Truncate(0))
	awaitStatus("alive")
	eventually(t, func() error {
		epoch, err := l.ingest(l.data, smallEpoch, nil)
		check(t, err)
		_, err = os.Stat(store.path(fmt.Sprint(l.data.name, "/epoch=", epoch)))
		return err
	})

	// Draining the store is the other way out.
	fill()
	must(t)(c.admin().sluice("drain", addr))
	l.awaitProgress()
	check(t, ballast.Close())
	store.stop(t)
	l.finish()
}

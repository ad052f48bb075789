package gossip

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// A partition that outlasts memberlist's memory does not heal by itself, so
	// seeds and dead daemons are tried again and again, a few at a time.
	rejoinEvery = 2 * time.Second
	retryEvery  = 250 * time.Millisecond
	rejoinFew   = 4
	// In a cluster no larger than this, a newcomer greets everyone at once.
	greetAll = 32
	// lonelyAfter is when a daemon says why no seed has answered.
	lonelyAfter = 15 * time.Second
)

// Join keeps looking for the seeds, and for daemons that have fallen silent.
func (g *Gossip) Join() { g.running.Go(g.join) }

func (g *Gossip) join() {
	began, warned := time.Now(), false
	for pause, alone := retryEvery, true; ; pause = min(2*pause, rejoinEvery) {
		seeds, failure := g.resolve()
		peers := g.peers()
		seeds = slices.DeleteFunc(seeds, func(addr string) bool { return addr == g.config.Addr || slices.Contains(peers, addr) })
		failure = errors.Join(failure, g.greet(slices.Concat(few(seeds), few(g.silent()))))
		if peers = g.peers(); alone && len(peers) <= greetAll {
			_ = g.greet(peers) // gossip will do it, only later
		}
		if alone = len(peers) == 0; alone || len(g.lacks()) > 0 {
			pause = min(pause, rejoinEvery/2)
		}
		if alone && !warned && failure != nil && time.Since(began) > lonelyAfter {
			warned = true
			g.config.Log.Warn("no other daemon answers; they need the same --cluster and --secret-file as this one", "error", failure)
		}
		select {
		case <-g.ctx.Done():
			return
		case addr := <-g.restarted:
			_ = g.greet([]string{addr})
		case <-time.After(pause):
		}
	}
}

// resolve looks the seeds up anew, since a name may have moved or gained addresses.
func (g *Gossip) resolve() (addrs []string, _ error) {
	ctx, cancel := context.WithTimeout(g.ctx, rejoinEvery)
	defer cancel()
	var mu sync.Mutex
	err := each(g.config.Seeds, func(seed string) error {
		host, port, _ := net.SplitHostPort(seed)
		ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", cmp.Or(host, "localhost"))
		mu.Lock()
		defer mu.Unlock()
		for _, ip := range ips {
			addrs = append(addrs, net.JoinHostPort(ip.Unmap().String(), port))
		}
		return err
	})
	slices.Sort(addrs)
	return slices.Compact(addrs), err
}

// greet exchanges all that is known with some daemons, none of which delays another.
func (g *Gossip) greet(addrs []string) error {
	return each(addrs, func(addr string) error {
		_, err := g.list.Join([]string{gossipAddr(addr)})
		return err
	})
}

func each(addrs []string, do func(string) error) error {
	errs := make([]error, len(addrs))
	var wg sync.WaitGroup
	for i, addr := range addrs {
		wg.Go(func() { errs[i] = do(addr) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func few(addrs []string) []string {
	rand.Shuffle(len(addrs), func(i, j int) { addrs[i], addrs[j] = addrs[j], addrs[i] })
	return addrs[:min(len(addrs), rejoinFew)]
}

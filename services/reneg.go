package services

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
	"github.com/sluicedb/sluice/renegsvc"
	"github.com/sluicedb/sluice/services/internal/etcd"
)

const (
	standAgain = 200 * time.Millisecond
	// An obstacle to leading is logged once it has lasted this long, and then as often.
	complainAfter = 10 * time.Second
)

func (p *Process) startReneg(ctx context.Context, sockets *sockets) error {
	c := &p.config
	if c.Catalog == "dir" {
		p.onStop(p.lead(context.Background(), catalog.InDir(vfs.OS, c.Data), "", 0))
		return nil
	}
	if c.holds(catalog.DirName) {
		c.Log.Warn("the catalog is etcd, so that in the data directory is not used; 'sluice recover' brings its epochs over", "data", c.Data)
	}
	opener, err := p.prepareEtcd(sockets)
	if err != nil {
		return err
	}
	p.onStop(opener.Close)
	life, cancel := context.WithCancel(context.Background())
	candidate := &candidate{Process: p, opener: opener, alone: len(c.Peers)+len(c.Etcd.Endpoints) == 0, led: make(chan struct{})}
	candidate.block(errors.New("etcd has not answered yet"))
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := candidate.run(life); life.Err() == nil {
			p.network.gossip.Follow(err)
			p.failed <- err
		}
	})
	p.onStop(func() { cancel(); wg.Wait() })
	if !candidate.alone {
		return nil
	}
	select {
	case <-candidate.led:
		return nil
	case err := <-p.failed:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (p *Process) prepareEtcd(sockets *sockets) (etcd.Opener, error) {
	c := &p.config
	if len(c.Etcd.Endpoints) > 0 {
		return etcd.External(c.Etcd).Prepare(sockets.addr, c.Log)
	}
	e := etcd.Embedded{
		Data: c.Data, Listener: sockets.etcd, Keys: p.guard.Keys, Log: c.Log,
		Self: func(ctx context.Context) (int, error) { return findSelf(ctx, c, sockets.addr) },
	}
	for _, peer := range c.Peers {
		e.Members = append(e.Members, etcdAddr(peer))
	}
	return e.Prepare()
}

// lead serves a term, whose calls fail once ctx has ended. end waits for the epochs that can still commit.
func (p *Process) lead(ctx context.Context, cat catalog.Catalog, id string, term int64) (end func()) {
	c, n := &p.config, p.network
	r := &reign{ctx: ctx, term: term}
	r.service = renegsvc.New(daemon.RenegConfig{
		Network: n, Catalog: cat, Log: c.Log, Term: term, Maintain: true,
		Replicas: c.Replicas, RebuildAfter: c.RebuildAfter, LastFlush: c.Ack == lastFlush,
	}, r)
	n.reign.Store(r)
	n.gossip.Lead(id, term)
	return func() {
		if ctx.Err() == nil {
			r.service.Close() // commits may need to call back
		} else {
			defer r.service.Close()
		}
		n.reign.Store(nil)
		n.gossip.Follow(nil)
	}
}

// candidate is a reneg daemon whose catalog is etcd.
type candidate struct {
	*Process
	opener etcd.Opener
	// alone is true if it waits for nobody, so that what fails at the start will not mend itself.
	alone   bool
	led     chan struct{} // closed when the first term begins
	terms   int
	blocked time.Time // since when, or when that was last logged
}

// run stands for election again and again, until ctx ends or there is no hope.
func (c *candidate) run(ctx context.Context) error {
	store, err := c.opener.Open(ctx)
	for ; err != nil; store, err = c.opener.Open(ctx) {
		if c.alone || !c.wait(ctx, err) {
			return err
		}
	}
	defer store.Close()
	for ctx.Err() == nil {
		select {
		case <-store.Stopped():
			return errors.New("the embedded etcd has stopped; if this member was replaced, empty " + catalog.EtcdDirName + " in --data and start again")
		default:
		}
		switch term, err := store.Campaign(ctx); {
		case err == nil && term == nil:
			c.unblock()
		case err == nil:
			c.unblock()
			c.serve(ctx, term)
		case errors.Is(err, fault.Conflict): // the keys are a newer build's, or someone else's
			return err
		default:
			c.wait(ctx, err)
		}
	}
	return nil
}

func (c *candidate) serve(ctx context.Context, term *etcd.Term) {
	log := c.config.Log.With("term", term.Number)
	log.Info("leading", "catalog", term.Catalog)
	end := c.lead(term.Context(), catalog.Catalog{Backend: term}, term.Catalog, term.Number)
	if c.terms++; c.terms == 1 {
		close(c.led)
	}
	select {
	case <-ctx.Done():
		end()
		term.Resign()
	case <-term.Context().Done():
		log.Warn("deposed", "cause", context.Cause(term.Context()))
		term.Resign()
		end()
	}
}

func (c *candidate) unblock() {
	if !c.blocked.IsZero() {
		c.blocked = time.Time{}
		c.network.gossip.Follow(nil)
	}
}

func (c *candidate) block(obstacle error) {
	c.network.gossip.Follow(obstacle)
	if c.blocked.IsZero() {
		c.blocked = time.Now()
	} else if time.Since(c.blocked) > complainAfter {
		c.blocked = time.Now()
		c.config.Log.Warn("cannot stand for election", "error", obstacle)
	}
}

// wait makes an obstacle known, and reports whether to try again.
func (c *candidate) wait(ctx context.Context, obstacle error) bool {
	c.block(obstacle)
	select {
	case <-ctx.Done():
		return false
	case <-time.After(standAgain):
		return true
	}
}

package sim

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
)

// etcd is the catalog, which answers only the leader of the latest term.
type etcd struct {
	id     string
	values map[string][]byte
	term   int64
}

func (e *etcd) reset() { e.id, e.values, e.term = vfs.RandomName(), map[string][]byte{}, e.term+1 }

// LoseCatalog replaces the catalog with an empty one, under a new leader.
func (c *Cluster) LoseCatalog() {
	c.Kill(c.Leader())
	c.mu.Lock()
	c.etcd.reset()
	c.mu.Unlock()
	c.Elect()
}

// Mentions returns, in order, the catalog's keys whose values hold some text.
func (c *Cluster) Mentions(text string) []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.etcd.values)), func(key string) bool { return !bytes.Contains(c.etcd.values[key], []byte(text)) })
}

// Leader returns the reneg daemon that was elected last.
func (c *Cluster) Leader() *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.leader
}

// Elect starts a new leader. The old one runs on for some seconds, unaware.
func (c *Cluster) Elect() {
	c.mu.Lock()
	c.etcd.term++
	n := &Node{Role: cluster.Reneg, term: c.etcd.term}
	c.mu.Unlock()
	c.start(n)
	c.mu.Lock()
	old := c.leader
	c.leader = n
	c.mu.Unlock()
	if old != nil {
		c.running.Go(func() {
			c.sleep(5 * time.Second)
			c.Kill(old)
		})
	}
}

// sleep reports whether the cluster still runs.
func (c *Cluster) sleep(d time.Duration) bool {
	select {
	case <-c.ctx.Done():
	case <-time.After(d):
	}
	return c.ctx.Err() == nil
}

func (c *Cluster) keepLeader() {
	for c.sleep(2 * time.Second) {
		c.mu.Lock()
		err := c.leader.leads()
		c.mu.Unlock()
		if err != nil {
			c.Elect()
		}
	}
}

// leads is called with the cluster's lock held.
func (n *Node) leads() error {
	if n.term != n.cluster.etcd.term || !n.died.IsZero() || !n.isolated.IsZero() {
		return fault.Unavailable.Errorf("%s does not lead", n.Addr)
	}
	return nil
}

// backend is the catalog as one leader has it.
type backend struct {
	node  *Node
	locks map[string]bool
}

func (b *backend) do(work func(*etcd) error) error {
	c := b.node.cluster
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := b.node.leads(); err != nil {
		return err
	}
	return work(&c.etcd)
}

func (b *backend) Get(_ context.Context, key string) (value []byte, err error) {
	err = b.do(func(e *etcd) error {
		value = e.values[key]
		return nil
	})
	return value, err
}

func (b *backend) List(_ context.Context, prefix string) ([]string, error) {
	names := map[string]bool{}
	err := b.do(func(e *etcd) error {
		for key := range e.values {
			if rest, ok := strings.CutPrefix(key, prefix+"/"); ok {
				name, _, _ := strings.Cut(rest, "/")
				names[name] = true
			}
		}
		return nil
	})
	return slices.Sorted(maps.Keys(names)), err
}

// Swap counts as two messages, so that faults strike just before and after it.
func (b *backend) Swap(_ context.Context, key string, old, value []byte) error {
	c := b.node.cluster
	c.count()
	defer c.count()
	return b.do(func(e *etcd) (err error) {
		if !bytes.Equal(e.values[key], old) {
			return catalog.ErrChanged
		}
		// A write of unknown outcome ends the term.
		if c.rand.Float64() < c.flaky {
			if e.term, err = e.term+1, fault.Unavailable.Errorf("the catalog did not answer"); c.rand.IntN(2) == 0 {
				return err
			}
		}
		if e.values[key] = bytes.Clone(value); value == nil {
			delete(e.values, key)
		}
		return err
	})
}

func (b *backend) Lock(_ context.Context, key string) (func(), error) {
	unlock := func() {
		b.node.cluster.mu.Lock()
		defer b.node.cluster.mu.Unlock()
		delete(b.locks, key)
	}
	return unlock, b.do(func(*etcd) error {
		if b.locks[key] {
			return catalog.ErrLocked
		}
		b.locks[key] = true
		return nil
	})
}

func (b *backend) ID(context.Context) (id string, err error) {
	err = b.do(func(e *etcd) error {
		id = e.id
		return nil
	})
	return id, err
}

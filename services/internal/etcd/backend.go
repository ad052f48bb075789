package etcd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
)

const listPage = 1000

// callTime bounds a read or a write, with its retries. A single member can only
// be waiting for its disk, which an ingest may keep busy, and nobody could take over.
func (s *Store) callTime() time.Duration {
	if s.alone() {
		return time.Minute
	}
	return 10 * time.Second
}

func (t *Term) key(name string) string { return t.store.key("catalog/" + name) }

func (t *Term) leading() clientv3.Cmp { return unchanged(t.store.key("leader"), t.revision) }

func valueOf(resp *clientv3.TxnResponse, op int) *mvccpb.KeyValue {
	if kvs := resp.Responses[op].GetResponseRange().Kvs; len(kvs) > 0 {
		return kvs[0]
	}
	return nil
}

// read tries again while etcd is between leaders.
func (t *Term) read(caller context.Context, ops ...clientv3.Op) (*clientv3.TxnResponse, error) {
	ctx, cancel := context.WithTimeout(caller, t.store.callTime())
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	for t.ctx.Err() == nil {
		resp, err := t.store.client.Txn(ctx).If(t.leading()).Then(ops...).Commit()
		switch {
		case t.ctx.Err() != nil:
		case err == nil && resp.Succeeded:
			return resp, nil
		case err == nil:
			return nil, t.depose("term %d is over", t.Number)
		case pause(ctx, 50*time.Millisecond):
		case caller.Err() != nil:
			return nil, fault.Flatten(caller.Err())
		case t.ctx.Err() == nil:
			return nil, fault.Unavailable.Errorf("reading the catalog: etcd has not answered for %v: %v", t.store.callTime(), err)
		}
	}
	return nil, context.Cause(t.ctx)
}

// Get implements catalog.Backend.
func (t *Term) Get(ctx context.Context, key string) ([]byte, error) {
	resp, err := t.read(ctx, clientv3.OpGet(t.key(key)))
	if err != nil || valueOf(resp, 0) == nil {
		return nil, err
	}
	return append([]byte{}, valueOf(resp, 0).Value...), nil
}

// List implements catalog.Backend. It reads a page at a time, and skips what lies deeper.
func (t *Term) List(ctx context.Context, prefix string) (names []string, _ error) {
	dir := strings.TrimSuffix(t.key(prefix), "/") + "/"
	for from, more := dir, true; more; {
		resp, err := t.read(ctx, clientv3.OpGet(from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(dir)), clientv3.WithKeysOnly(), clientv3.WithLimit(listPage)))
		if err != nil {
			return nil, err
		}
		page := resp.Responses[0].GetResponseRange()
		for _, kv := range page.Kvs {
			name, _, deeper := strings.Cut(string(kv.Key[len(dir):]), "/")
			if names, from = append(names, name), dir+name+"\x00"; deeper {
				from = clientv3.GetPrefixRangeEnd(dir + name + "/")
			}
		}
		more = page.More
	}
	slices.Sort(names) // "a.b/" is before "a/" in etcd
	return slices.Compact(names), nil
}

// Swap implements catalog.Backend. A write whose fate is unknown could yet land
// after the caller had looked and found that it had not. So it ends the term:
// by the time the next one reads, it has landed or never will.
func (t *Term) Swap(ctx context.Context, key string, old, value []byte) error {
	if len(value) > maxValue {
		return fault.Exhausted.Errorf("the catalog entry %s has %d bytes; the limit is %d", key, len(value), maxValue)
	}
	// Reading first waits out an election within etcd, during which a write would be lost.
	resp, err := t.read(ctx, clientv3.OpGet(t.key(key)))
	if err != nil {
		return err
	}
	current, write := valueOf(resp, 0), clientv3.OpPut(t.key(key), string(value))
	switch {
	case !bytes.Equal(current.GetValue(), old):
		return catalog.ErrChanged
	case value == nil && current == nil:
		return nil
	case value == nil:
		write = clientv3.OpDelete(t.key(key))
	}
	// The caller's losing interest is no reason to end the term.
	writing, cancel := context.WithTimeout(t.ctx, t.store.callTime())
	defer cancel()
	commit := func() (*clientv3.TxnResponse, error) {
		return t.store.client.Txn(writing).If(t.leading(), unchanged(t.key(key), current.GetModRevision())).Then(write).Else(clientv3.OpGet(t.key(key))).Commit()
	}
	// A single member applies writes in the order they were made, so the answer to a second try settles the first.
	stalled := false
	for resp, err = commit(); t.store.alone() && errors.Is(err, rpctypes.ErrTimeout) && writing.Err() == nil; resp, err = commit() {
		stalled = true
	}
	switch {
	case err == nil && resp.Succeeded:
		return nil
	case stalled && err == nil && bytes.Equal(valueOf(resp, 0).GetValue(), value):
		return nil
	case stalled:
		err = cmp.Or(err, rpctypes.ErrTimeout)
	case err == nil:
		if _, err := t.read(ctx); err != nil {
			return err
		}
		return catalog.ErrChanged
	case errors.Is(err, rpctypes.ErrNoSpace):
		return t.store.full(writing)
	case errors.Is(err, rpctypes.ErrRequestTooLarge), fault.KindOf(err) == fault.Exhausted:
		return fault.Exhausted.Errorf("etcd refused the catalog entry %s, of %d bytes: %w", key, len(value), err)
	}
	return t.depose("a write to the catalog may or may not have happened: %v", err)
}

// full is the error for etcd's quota, and makes room if the member is embedded.
func (s *Store) full(ctx context.Context) error {
	if s.member == nil {
		return fault.Exhausted.Errorf("etcd is over its quota: compact and defragment it, and disarm its alarm")
	}
	if err := s.member.makeRoom(ctx, s.client); err != nil {
		return fault.Exhausted.Errorf("the catalog is over its quota, and dropping its history failed: %w", err)
	}
	return fault.Exhausted.Errorf("the catalog was over its quota; its history has been dropped, so try again")
}

// Lock implements catalog.Backend. Only the leader writes, so it need not leave the process.
func (t *Term) Lock(_ context.Context, key string) (func(), error) {
	if t.ctx.Err() != nil {
		return nil, context.Cause(t.ctx)
	}
	if _, taken := t.locks.LoadOrStore(key, true); taken {
		return nil, catalog.ErrLocked
	}
	return sync.OnceFunc(func() { t.locks.Delete(key) }), nil
}

// ID implements catalog.Backend.
func (t *Term) ID(context.Context) (string, error) { return t.Catalog, nil }

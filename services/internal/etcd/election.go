package etcd

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strconv"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs"
)

const (
	leaseSeconds = 3
	renewEvery   = 500 * time.Millisecond
	// giveUpAfter outlasts an election within etcd, which renews all leases.
	// Nothing rests on it but how soon a leader that is cut off says so.
	giveUpAfter = 6 * time.Second
	// stepTime bounds one step of a campaign.
	stepTime   = 3 * time.Second
	followPoll = 200 * time.Millisecond
)

// Campaign tries to become the leader. If another daemon is, it waits a moment
// and returns no term and no error.
func (s *Store) Campaign(ctx context.Context) (*Term, error) {
	step, cancel := context.WithTimeout(ctx, stepTime)
	defer cancel()
	t, err := s.campaign(step)
	switch {
	case err == nil && t == nil:
		pause(ctx, followPoll)
	case err == nil:
		s.held = t.revision
		t.begin()
	case errors.Is(err, fault.Conflict):
	case errors.Is(err, rpctypes.ErrNoSpace):
		err = s.full(ctx)
	case step.Err() != nil && s.member != nil:
		err = fault.Unavailable.Errorf("etcd has no quorum, which takes %d of its %d reneg daemons", (len(s.member.peers)+1)/2+1, len(s.member.peers)+1)
	default:
		err = fault.Unavailable.Errorf("asking etcd: %w", err)
	}
	return t, err
}

func (s *Store) campaign(ctx context.Context) (*Term, error) {
	if s.member != nil {
		select {
		case <-s.member.server.ReadyNotify():
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	leaderKey, termKey, idKey, versionKey := s.key("leader"), s.key("term"), s.key("id"), s.key("version")
	state, err := s.client.Txn(ctx).Then(clientv3.OpGet(leaderKey), clientv3.OpGet(termKey), clientv3.OpGet(idKey), clientv3.OpGet(versionKey)).Commit()
	if err != nil {
		return nil, err
	}
	leader, last, id, version := valueOf(state, 0), valueOf(state, 1), valueOf(state, 2), valueOf(state, 3)
	lastTerm, badTerm := numberIn(last)
	written, badVersion := numberIn(version)
	if err := cmp.Or(badTerm, badVersion, envelope.CheckVersion("the catalog in etcd", uint32(min(written, math.MaxUint32)))); err != nil {
		return nil, err
	}
	// What this daemon left, in its last term or its last life, it need not wait out.
	own := string(leader.GetValue()) == s.name && (s.held == 0 || s.held == leader.GetModRevision())
	if leader != nil && !own && !s.alone() {
		return nil, nil
	}
	t := &Term{store: s, Number: lastTerm + 1, Catalog: vfs.RandomName()}
	if id != nil {
		t.Catalog = string(id.Value)
	}
	if !s.alone() {
		lease, err := s.client.Grant(ctx, leaseSeconds)
		if err != nil {
			return nil, err
		}
		t.lease = lease.ID
	}
	won, err := s.client.Txn(ctx).If(unchanged(leaderKey, leader.GetModRevision()), unchanged(termKey, last.GetModRevision())).Then(
		clientv3.OpPut(leaderKey, s.name, clientv3.WithLease(t.lease)),
		clientv3.OpPut(termKey, strconv.FormatInt(t.Number, 10)),
		clientv3.OpPut(idKey, t.Catalog),
		clientv3.OpPut(versionKey, strconv.Itoa(envelope.Version)),
	).Commit()
	if err != nil || !won.Succeeded {
		return nil, err // the lease lapses by itself
	}
	t.revision = won.Header.Revision
	return t, nil
}

// numberIn returns 0 for a key that is absent.
func numberIn(kv *mvccpb.KeyValue) (int64, error) {
	if kv == nil {
		return 0, nil
	}
	n, err := strconv.ParseUint(string(kv.Value), 10, 62)
	if err != nil {
		return 0, fault.Conflict.Errorf("the key %s is not Sluice's; give the cluster an --etcd-prefix of its own", kv.Key)
	}
	return int64(n), nil
}

// unchanged holds if a key was last written at a revision, or is absent and that is 0.
func unchanged(key string, revision int64) clientv3.Cmp {
	return clientv3.Compare(clientv3.ModRevision(key), "=", revision)
}

// Term is one daemon's time as the leader, and the catalog.Backend that is good for that time.
type Term struct {
	// Number is greater than that of every earlier term of the catalog.
	Number int64
	// Catalog is the catalog's identity.
	Catalog string

	store    *Store
	lease    clientv3.LeaseID
	revision int64 // of the leader key
	ctx      context.Context
	end      context.CancelCauseFunc
	renewing sync.WaitGroup
	locks    sync.Map
}

func (t *Term) begin() {
	t.ctx, t.end = context.WithCancelCause(context.Background())
	if t.lease != clientv3.NoLease {
		t.renewing.Go(t.renew)
	}
}

// Context ends with the term, and its cause says why.
func (t *Term) Context() context.Context { return t.ctx }

// depose ends the term, if it has not ended, and returns why it did.
func (t *Term) depose(format string, args ...any) error {
	t.end(fault.Unavailable.Errorf("this reneg daemon no longer leads: "+format, args...))
	return context.Cause(t.ctx)
}

func (t *Term) renew() {
	for renewed := time.Now(); pause(t.ctx, renewEvery); {
		// A short try, so that a silent member of etcd is not waited on while the lease runs out.
		ctx, cancel := context.WithTimeout(t.ctx, 2*renewEvery)
		_, err := t.store.client.KeepAliveOnce(ctx, t.lease)
		if err == nil {
			_, err = t.read(ctx)
		}
		cancel()
		switch {
		case err == nil:
			renewed = time.Now()
		case errors.Is(err, rpctypes.ErrLeaseNotFound):
			_ = t.depose("its lease ran out")
		case time.Since(renewed) > giveUpAfter:
			_ = t.depose("etcd has not answered for %v", giveUpAfter)
		}
	}
}

// Resign ends the term, and lets another daemon lead at once.
func (t *Term) Resign() {
	_ = t.depose("it has resigned")
	t.renewing.Wait()
	if t.lease != clientv3.NoLease {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, _ = t.store.client.Revoke(ctx, t.lease) // else it lapses
	}
}

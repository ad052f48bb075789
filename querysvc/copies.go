package querysvc

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

// replica is one copy of a shard, and a client of a store that has it.
type replica struct {
	peerpb.StoreServiceClient
	ref  *peerpb.ShardRef
	name copyName
}

func (s *server) replica(e *peerpb.Epoch, shard *peerpb.Shard, volume string) (replica, error) {
	addr, err := cluster.StoreOf(s.network, volume, int(shard.Number))
	if err != nil {
		return replica{}, err
	}
	commit := &peerpb.Commit{Dataset: e.Info.Dataset, Epoch: e.Info.Epoch, Id: e.Info.Commit}
	return replica{peerpb.NewStoreServiceClient(s.network.Data(addr)), &peerpb.ShardRef{Commit: commit, Shard: shard}, nameOf(e, shard, volume)}, nil
}

// copyName names a copy of a shard or, with only the volume, all that it has.
type copyName struct {
	volume, commit string
	revision       int64
	lane, number   int32
}

func nameOf(e *peerpb.Epoch, shard *peerpb.Shard, volume string) copyName {
	return copyName{volume, e.Info.Commit, e.Revision, shard.Lane, shard.Number}
}

// errSkipped stands for a shard that a partial answer does without.
var errSkipped = errors.New("no copy can be read")

// choose returns the first copy of a shard that has not failed this call. A
// volume that failed it for another shard comes last, but may well be back.
func (p *plan) choose(e *peerpb.Epoch, shard *peerpb.Shard) (replica, error) {
	holders := wire.Holders(shard)
	if p.failure(copyName{volume: holders[0]}) != nil {
		holders = append(holders[1:], holders[0])
	}
	var causes []string
	kind, vanished := fault.Corrupt, false
	for _, volume := range holders {
		err := p.failure(nameOf(e, shard, volume))
		if err == nil {
			var r replica
			if r, err = p.replica(e, shard, volume); err == nil {
				return r, nil
			}
		}
		if causes = append(causes, err.Error()); errors.Is(err, fault.Unavailable) {
			kind = fault.Unavailable
		}
		vanished = vanished || errors.Is(err, fault.NotFound)
	}
	what := fmt.Sprintf("shard %d of epoch %d of %s (%d rows)", shard.Number, e.Info.Epoch, e.Info.Dataset, shard.Rows)
	if shard.Lane != wire.RowLane {
		what = fmt.Sprintf("shard %d of an index of epoch %d of %s", shard.Number, e.Info.Epoch, e.Info.Dataset)
	}
	err := kind.Errorf("no copy of %s can be read: %s", what, strings.Join(causes, "; "))
	// Files also go missing when they are replaced or moved, and are then to be had elsewhere.
	if vanished || kind == fault.Unavailable {
		if err = p.explain(e, err); errors.Is(err, errChanged) {
			return replica{}, err
		}
	}
	if !p.partial {
		return replica{}, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if !slices.Contains(p.stats.Missing, what) {
		p.stats.Missing = append(p.stats.Missing, what)
	}
	return replica{}, errSkipped
}

func (p *plan) failure(name copyName) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failed[name]
}

// blame notes that a copy has failed, and reports whether another might not.
func (p *plan) blame(r replica, err error) bool {
	if err == nil || p.ctx.Err() != nil {
		return false
	}
	switch fault.KindOf(err) {
	case fault.Unavailable, fault.Corrupt, fault.NotFound:
	case fault.Unknown: // as for a disk that cannot be read
		if len(r.ref.Shard.Backups) == 0 {
			return false
		}
	default:
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failed[r.name], p.failed[copyName{volume: r.name.volume}] = err, err
	return true
}

// pardon gives the copies of a shard that were out of reach another chance.
func (p *plan) pardon(e *peerpb.Epoch, shard *peerpb.Shard) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, volume := range wire.Holders(shard) {
		if name := nameOf(e, shard, volume); errors.Is(p.failed[name], fault.Unavailable) {
			delete(p.failed, name)
		}
	}
}

// ask makes a call about a shard, which must be safe to repeat, on one copy after another.
func (p *plan) ask(e *peerpb.Epoch, shard *peerpb.Shard, call func(replica) error) error {
	for {
		r, err := p.choose(e, shard)
		if errors.Is(err, errSkipped) {
			return nil
		} else if err != nil {
			return err
		}
		if err := call(r); !p.blame(r, err) {
			return err
		}
	}
}

// explain tells files that have gone with their commit or revision from files that are lost.
func (p *plan) explain(e *peerpb.Epoch, err error) error {
	now, lookup := p.epoch(p.ctx, e.Info.Dataset, e.Info.Epoch)
	switch {
	case errors.Is(lookup, fault.NotFound), lookup == nil && !same(now, e):
		return errChanged
	case lookup != nil, errors.Is(err, fault.Unavailable):
		return cmp.Or(lookup, err)
	}
	return fault.Corrupt.Errorf("epoch %d of %s is damaged: %s", e.Info.Epoch, e.Info.Dataset, err)
}

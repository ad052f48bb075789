package querysvc

import (
	"context"
	"errors"
	"hash/crc32"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/merge"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/record"
)

// shardScan is the scan of one shard, on whichever copy can be read. Copies are the
// same files and a scan is deterministic, so another copy gives the same batches:
// those already taken are passed over, and their checksum proves that they were the same.
type shardScan struct {
	*plan
	ctx     context.Context
	epoch   *peerpb.Epoch
	shard   *peerpb.Shard
	request func(*peerpb.ShardRef) *peerpb.ScanRequest
	schema  *record.Schema
	read    *pb.Stats

	from   replica
	stream peerpb.StoreService_ScanClient // nil once a partial answer does without it
	err    error                          // of asking for it
	next   merge.Stream
	taken  tally
}

type tally struct {
	batches int
	crc     uint32
}

func (t *tally) add(b *record.Batch) {
	t.batches, t.crc = t.batches+1, crc32.Update(crc32.Update(t.crc, crc32.IEEETable, b.Data), crc32.IEEETable, b.Heap)
}

// start asks a store, without waiting for it.
func (s *shardScan) start() (err error) {
	if s.from, err = s.choose(s.epoch, s.shard); errors.Is(err, errSkipped) {
		s.next = func() (record.Batch, error) { return record.Batch{}, nil }
		s.stream, s.err = nil, nil
		return nil
	} else if err == nil {
		s.stream, s.err = s.from.Scan(s.ctx, s.request(s.from.ref))
		s.next = cluster.Batches(s.stream, s.schema, &s.read)
	}
	return err
}

// await returns once a store has the files open and stands where the last one failed.
func (s *shardScan) await() error {
	for s.stream != nil || s.err != nil {
		err := s.err
		if err == nil {
			_, err = s.stream.Recv()
		}
		if err == nil {
			err = s.catchUp()
		}
		if !s.blame(s.from, err) {
			return err
		}
		if err := s.start(); err != nil {
			return err
		}
	}
	return nil
}

func (s *shardScan) catchUp() error {
	var again tally
	for again.batches < s.taken.batches {
		b, err := s.next()
		if err != nil {
			return err
		}
		again.add(&b)
	}
	if again != s.taken {
		return errMidway
	}
	return nil
}

// errMidway is not errChanged, which promises that nothing has been sent.
var errMidway = fault.Aborted.Errorf("a store was lost in the middle of the answer, and the other copies have changed since it began; try again")

func (s *shardScan) batch() (record.Batch, error) {
	for {
		b, err := s.next()
		if len(b.Data) > 0 && len(s.shard.Backups) > 0 {
			s.taken.add(&b)
			s.pardon(s.epoch, s.shard) // a long scan can outlast a rolling restart
		}
		if !s.blame(s.from, err) {
			return b, err
		}
		if err = s.start(); err == nil {
			err = s.await()
		}
		if errors.Is(err, errChanged) {
			err = errMidway
		}
		if err != nil {
			return record.Batch{}, err
		}
	}
}

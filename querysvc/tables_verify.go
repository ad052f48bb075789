package querysvc

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

const (
	// Three rounds mend the backups, hand over to one, and mend the old primary.
	repairRounds = 3
	// catchUpTime is how long a repair waits for a backup to be in sync again.
	catchUpTime = 5 * time.Minute
)

// VerifyTable also takes system tables, which need it as much as any.
func (t *tables) VerifyTable(req *pb.VerifyTableRequest, stream pb.TableService_VerifyTableServer) error {
	ctx := stream.Context()
	m, err := t.reload(ctx, req.Table, false)
	// The map is followed as it changes, so that no region is missed when one splits.
	for from := []byte(nil); err == nil; {
		var verdict *pb.VerifyTableResponse
		var r *peerpb.Region
		if verdict, r, err = t.verifyRegion(ctx, m.find(from), req.Repair); err == nil {
			err = stream.Send(verdict)
		}
		if from = r.GetEnd(); err != nil || len(from) == 0 {
			break
		}
		m, err = t.reload(ctx, req.Table, false)
	}
	return err
}

// survey is the state of the copies of a region that are in sync.
type survey struct {
	region   *peerpb.Region
	copies   int32
	bytes    int64
	damaged  map[string][]string // names of files, by volume
	problems []string
}

func (t *tables) verifyRegion(ctx context.Context, r *peerpb.Region, repair bool) (*pb.VerifyTableResponse, *peerpb.Region, error) {
	s, err := t.survey(ctx, r)
	if err != nil {
		return nil, nil, err
	}
	found, inSync := s.problems, t.served(wire.InSync(s.region))
	for round := 0; repair && round < repairRounds && len(s.damaged) > 0 && len(s.region.Backups) > 0; round++ {
		if err = t.repair(ctx, s); err == nil {
			err = t.awaitBackups(ctx, s.region, inSync)
		}
		if err == nil {
			s, err = t.survey(ctx, s.region)
		}
		if err != nil {
			return nil, nil, err
		}
	}
	verdict := &pb.VerifyTableResponse{Region: r.Id, Replicas: s.copies, Bytes: s.bytes, Behind: int32(len(s.region.Joining)), Problems: s.problems}
	if len(s.problems) == 0 {
		verdict.Repaired = found
	}
	return verdict, s.region, nil
}

// current returns a region as the catalog has it now.
func (t *tables) current(ctx context.Context, r *peerpb.Region) (*peerpb.Region, error) {
	m, err := t.reload(ctx, r.Table, false)
	if err != nil {
		return nil, err
	} else if now := m.byID(r.Id); now != nil {
		return now, nil
	}
	return nil, fault.Aborted.Errorf("table %s was dropped meanwhile", r.Table)
}

// flush returns a commit that every copy in sync has, or 0 if the primary cannot say.
func (t *tables) flush(ctx context.Context, r *peerpb.Region) (seq uint64) {
	if t.network.Self() == "" {
		return 0 // it would take the table for writing
	}
	_ = t.routed(ctx, r.Table, false, func(m regionMap) error {
		r := m.byID(r.Id)
		if r == nil {
			return nil
		}
		return cluster.AskOwner(ctx, t.network, r, func(ctx context.Context, store peerpb.RegionServiceClient) error {
			resp, err := store.WriteRegion(ctx, &peerpb.WriteRegionRequest{Region: r})
			seq = resp.GetSeq()
			return err
		})
	})
	return seq
}

// survey reads again if it finds damage while the region changes hands, since a
// copy that is being brought up to date can look damaged.
func (t *tables) survey(ctx context.Context, r *peerpb.Region) (s survey, err error) {
	for range maxTries {
		seq := t.flush(ctx, r)
		if r, err = t.current(ctx, r); err != nil {
			return s, err
		}
		if s = t.readCopies(ctx, r, seq); len(s.problems) == 0 {
			break
		}
		if now, err := t.current(ctx, r); err != nil || now.Revision == r.Revision {
			return s, err
		}
	}
	return s, ctx.Err()
}

func (t *tables) readCopies(ctx context.Context, r *peerpb.Region, seq uint64) survey {
	s := survey{region: r, damaged: map[string][]string{}}
	var mu sync.Mutex
	var wg sync.WaitGroup
	for _, volume := range wire.InSync(r) {
		wg.Go(func() {
			var resp *peerpb.VerifyRegionResponse
			err := cluster.AskCopy(ctx, t.network, r, volume, func(ctx context.Context, store peerpb.RegionServiceClient) (err error) {
				resp, err = store.VerifyRegion(ctx, &peerpb.VerifyRegionRequest{Region: r, Volume: volume, Seq: seq})
				return err
			})
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				s.problems = append(s.problems, fmt.Sprintf("the copy on volume %s cannot be read: %v", volume, err))
				return
			}
			s.copies, s.bytes = s.copies+1, s.bytes+resp.Bytes
			for name, problem := range resp.Damage {
				s.damaged[volume] = append(s.damaged[volume], name)
				s.problems = append(s.problems, fmt.Sprintf("on volume %s, %s", volume, problem))
			}
		})
	}
	wg.Wait()
	slices.Sort(s.problems)
	return s
}

// repair takes one step. Files only ever go from the primary to a backup, so a
// damaged primary hands over to a sound backup, and until there is one the
// backups take from it what they lack.
func (t *tables) repair(ctx context.Context, s survey) (err error) {
	r := s.region
	sound := slices.DeleteFunc(t.served(r.Backups), func(id string) bool { return s.damaged[id] != nil })
	if s.damaged[r.Volume] != nil && len(sound) > 0 {
		return cluster.AskMaps(ctx, t.network, func(ctx context.Context, maps peerpb.RegionMapServiceClient) error {
			_, err := maps.Resign(ctx, &peerpb.ResignRequest{Region: r, Successor: sound[0]})
			return err
		})
	}
	for _, volume := range slices.Sorted(maps.Keys(s.damaged)) {
		if volume != r.Volume {
			err = cmp.Or(err, cluster.AskCopy(ctx, t.network, r, volume, func(ctx context.Context, store peerpb.RegionServiceClient) error {
				_, err := store.RepairRegion(ctx, &peerpb.RepairRegionRequest{Region: r, Volume: volume, Files: s.damaged[volume]})
				return err
			}))
		}
	}
	return err
}

// awaitBackups returns once none of some volumes is catching up.
func (t *tables) awaitBackups(ctx context.Context, r *peerpb.Region, volumes []string) (err error) {
	t.flush(ctx, r) // which finds the streams that have ended
	for start := time.Now(); ; {
		if r, err = t.current(ctx, r); err != nil {
			return err
		}
		i := slices.IndexFunc(r.Joining, func(id string) bool { return slices.Contains(volumes, id) })
		if i < 0 {
			return nil
		} else if time.Since(start) > catchUpTime || !cluster.Serves(t.network, r.Joining[i]) {
			return fault.Unavailable.Errorf("the copy of region %s on volume %s has not caught up after its repair; the log of the primary's store says why", r.Id, r.Joining[i])
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(50 * time.Millisecond):
		}
	}
}

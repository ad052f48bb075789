package ship

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// link is the primary's side of one backup, over as many streams as it takes.
type link struct {
	m      *Mirror
	volume string
	stop   context.CancelFunc

	// Under the mirror's mu.
	required bool     // it is in sync, or the catalog may yet say so
	acked    int64    // it durably has all up to this serial
	live     *session // nil unless a stream is following
	err      error    // why the last stream ended, until another has caught up
}

// session is one stream.
type session struct {
	stream peerpb.RegionService_ShipClient
	ctx    context.Context
	end    context.CancelCauseFunc
}

var errStalled = fault.Unavailable.Errorf("the backup does not answer")

// limit ends the session unless the timer is stopped in time.
func (s *session) limit(d time.Duration) *time.Timer {
	return time.AfterFunc(d, func() { s.end(errStalled) })
}

func (s *session) send(step *peerpb.ShipStep, data []byte, limit time.Duration) error {
	step.Sum = crc32.Checksum(data, castagnoli)
	head, err := proto.Marshal(step)
	if err == nil && s.ctx.Err() == nil {
		defer s.limit(limit).Stop()
		err = s.stream.Send(&peerpb.ShipRequest{Batch: &pb.Batch{Data: data, Heap: head}})
	}
	if errors.Is(err, io.EOF) {
		<-s.ctx.Done() // the receiving side has the reason
	} else if err != nil {
		s.end(err)
	}
	return context.Cause(s.ctx)
}

func (l *link) run(ctx context.Context) {
	m := l.m
	for pause := time.Duration(0); ; sleep(ctx, pause) {
		region, began := m.Region(), time.Now()
		err := cluster.AskCopy(ctx, m.Network, region, l.volume, func(ctx context.Context, store peerpb.RegionServiceClient) error {
			return l.follow(ctx, store, region)
		})
		if ctx.Err() != nil {
			return
		}
		m.mu.Lock()
		if l.err == nil {
			m.Log.Warn("a backup has stopped following its region", "table", region.Table, "region", region.Id, "volume", l.volume, "error", err)
		}
		l.err, l.live = err, nil
		m.changed.Broadcast()
		m.mu.Unlock()

		if errors.Is(err, fault.Moved) { // the backup knows better, and so will the catalog
			_ = m.amend(&peerpb.AmendRequest{Region: m.Region()})
		}
		switch pause = min(2*pause+20*time.Millisecond, time.Second); {
		case IsDiskFault(err):
			pause = 5 * time.Second // each try fills the disk again
		case time.Since(began) > time.Minute:
			pause = 0
		}
	}
}

// follow runs one stream to its end.
func (l *link) follow(ctx context.Context, store peerpb.RegionServiceClient, region *peerpb.Region) error {
	s := new(session)
	s.ctx, s.end = context.WithCancelCause(ctx)
	has, err := s.open(store, &peerpb.ShipRequest{Region: region, Volume: l.volume})
	if err != nil {
		s.end(err)
		return context.Cause(s.ctx)
	}
	acked, done := make(chan struct{}, 1), make(chan struct{})
	go func() {
		defer close(done)
		s.end(l.receive(s, acked))
	}()
	if err := l.catchUp(s, has); err != nil {
		s.end(err)
	}
	timer := s.limit(4 * longPatience)
	select {
	case <-acked:
	case <-s.ctx.Done():
	}
	timer.Stop()
	for s.ctx.Err() == nil {
		if joining, revised := l.standing(); !joining {
			select {
			case <-revised:
			case <-s.ctx.Done():
			}
		} else if l.admit() != nil {
			sleep(s.ctx, time.Second)
		}
	}
	<-done
	return context.Cause(s.ctx)
}

// standing reports whether the backup is yet to be admitted, and when that may change.
func (l *link) standing() (joining bool, revised <-chan struct{}) {
	l.m.mu.Lock()
	defer l.m.mu.Unlock()
	return slices.Contains(l.m.region.Joining, l.volume), l.m.revised
}

func (s *session) open(store peerpb.RegionServiceClient, first *peerpb.ShipRequest) (_ []*peerpb.RegionFile, err error) {
	defer s.limit(longPatience).Stop()
	if s.stream, err = store.Ship(s.ctx); err != nil {
		return nil, err
	}
	if err := s.stream.Send(first); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	resp, err := s.stream.Recv()
	return resp.GetFiles(), err
}

func (l *link) receive(s *session, acked chan<- struct{}) error {
	for {
		resp, err := s.stream.Recv()
		if errors.Is(err, io.EOF) {
			return errStopped
		} else if err != nil {
			return err
		}
		l.m.mu.Lock()
		l.acked = max(l.acked, resp.Serial)
		l.m.changed.Broadcast()
		l.m.mu.Unlock()
		select {
		case acked <- struct{}{}:
		default:
		}
	}
}

// admit asks the catalog to call the backup in sync. From before that until a
// later revision says otherwise, every commit waits for it.
func (l *link) admit() error {
	m := l.m
	m.mu.Lock()
	region, current := m.region, m.links[l.volume] == l
	l.required = true
	m.mu.Unlock()
	if !current {
		return errStopped
	}
	if err := m.Flush(); err != nil {
		return err
	}
	return m.amend(&peerpb.AmendRequest{Region: region, Admit: l.volume})
}

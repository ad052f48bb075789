package ship

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/latch"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// In last-flush mode the backups are flushed flushDelay after a write, and a write
// waits for them if no flush that began within flushWindow has ended.
const flushDelay, flushWindow = 200 * time.Millisecond, time.Second

// Config configures a Mirror.
type Config struct {
	Copy    Copy
	Network cluster.Network
	Log     *slog.Logger
	// Rebuilds limits, by its capacity, how many of a store's backups catch up at once.
	Rebuilds chan struct{}
}

// Mirror is a region's primary for one term.
type Mirror struct {
	Config
	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup

	// gate is held to change a file and ship the change, so all see one order.
	gate      latch.Mutex
	growing   map[string]bool // the files that are being written
	following []*session      // the streams that have caught up
	serial    int64

	// amending is held to change the entry.
	amending latch.Mutex

	mu       sync.Mutex
	changed  sync.Cond
	region   *peerpb.Region
	revised  chan struct{}    // closed when region is replaced
	links    map[string]*link // by volume
	flushed  time.Time        // when the latest successful flush began
	flushing bool             // one is due
}

// mark is a point in the stream. The zero value is before all.
type mark struct {
	serial int64
	at     time.Time
}

var errDetached = fault.Moved.Errorf("the region has been closed")

// NewMirror returns a mirror that ships nothing until it is started, so that a
// copy which cannot be opened never overwrites one that can. The caller must Detach it.
func NewMirror(c Config, r *peerpb.Region) *Mirror {
	m := &Mirror{Config: c, region: r, revised: make(chan struct{}), growing: map[string]bool{}, links: map[string]*link{}}
	m.changed.L = &m.mu
	m.ctx, m.cancel = context.WithCancelCause(context.Background())
	return m
}

// Start returns once each backup has all that the primary has, or has been evicted.
func (m *Mirror) Start() error {
	m.mu.Lock()
	m.relink()
	m.mu.Unlock()
	return m.Flush()
}

// Region returns the latest entry that the primary knows.
func (m *Mirror) Region() *peerpb.Region {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.region
}

// Err returns why the term is over, or nil.
func (m *Mirror) Err() error { return context.Cause(m.ctx) }

// Fail ends the term, and fails the writes and reads that wait for backups.
func (m *Mirror) Fail(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.cancel(err)
	m.changed.Broadcast()
}

// Detach ends the streams. The engine may go on to tidy its own copy, but must take no more writes.
func (m *Mirror) Detach() {
	if m.Region().LastFlush {
		// An orderly stop hands over all writes, but is no reason to evict anyone.
		_, _ = m.laggards(m.ping())
	}
	m.Fail(errDetached)
	m.running.Wait()
}

// Flush returns once all that has been committed is durable on every backup that
// could be promoted. It also proves that none had been when Flush was called.
func (m *Mirror) Flush() error { return m.await(m.ping()) }

func (m *Mirror) ping() mark {
	m.mu.Lock()
	alone := len(m.links) == 0
	m.mu.Unlock()
	if alone {
		return mark{}
	}
	m.gate.Lock()
	defer m.gate.Unlock()
	at := m.mark()
	m.send(&peerpb.ShipStep{Serial: at.serial}, nil)
	return at
}

// mark and send are called under the gate.
func (m *Mirror) mark() mark {
	m.serial++
	return mark{m.serial, time.Now()}
}

func (m *Mirror) send(step *peerpb.ShipStep, data []byte) {
	m.following = slices.DeleteFunc(m.following, func(s *session) bool { return s.send(step, data, patience) != nil })
}

// mustWait reports whether a commit is to wait for the backups. If not, it sees to a flush.
func (m *Mirror) mustWait() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.region.LastFlush || len(m.links) == 0 || time.Since(m.flushed) >= flushWindow || m.Err() != nil {
		return true
	}
	if !m.flushing {
		m.flushing = true
		m.running.Go(func() {
			sleep(m.ctx, flushDelay)
			m.mu.Lock()
			m.flushing = false
			m.mu.Unlock()
			_ = m.Flush() // a failure ends the term
		})
	}
	return false
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

// await returns once every backup that is required has reached a mark.
func (m *Mirror) await(at mark) error {
	for {
		region, volumes := m.laggards(at)
		if err := m.Err(); err != nil || len(volumes) == 0 {
			return err
		}
		if err := m.amend(&peerpb.AmendRequest{Region: region, Evict: volumes}); err != nil {
			m.Fail(fault.Unavailable.Errorf("the primary of region %s of table %s can neither reach its backups nor evict them: %s", region.Id, region.Table, err.Error()))
		}
	}
}

// laggards waits for the required backups, and returns those that fail or run out of time.
func (m *Mirror) laggards(at mark) (_ *peerpb.Region, volumes []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var timer *time.Timer
	late := false
	for ; m.Err() == nil; m.changed.Wait() {
		waiting := false
		for _, l := range m.links {
			switch {
			case !l.required || l.acked >= at.serial:
			case l.err != nil || late:
				volumes = append(volumes, l.volume)
				if l.live != nil {
					l.live.end(errStalled)
				}
			default:
				waiting = true
			}
		}
		if volumes == nil && !waiting && at.at.After(m.flushed) {
			m.flushed = at.at
		}
		if volumes != nil || !waiting {
			break
		}
		if timer == nil {
			timer = time.AfterFunc(patience, func() {
				m.mu.Lock()
				defer m.mu.Unlock()
				late = true
				m.changed.Broadcast()
			})
		}
	}
	if timer != nil {
		timer.Stop()
	}
	return m.region, volumes
}

// amend asks the catalog for a change, unless the entry on which that was decided is out of date.
func (m *Mirror) amend(req *peerpb.AmendRequest) error {
	m.amending.Lock()
	defer m.amending.Unlock()
	if m.Region() != req.Region || m.Err() != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(m.ctx, longPatience)
	defer cancel()
	var resp *peerpb.AmendResponse
	err := cluster.AskMaps(ctx, m.Network, func(ctx context.Context, maps peerpb.RegionMapServiceClient) (err error) {
		resp, err = maps.Amend(ctx, req)
		return err
	})
	if errors.Is(err, fault.Moved) {
		m.Fail(err)
	}
	if err != nil {
		return err
	}
	return m.adopt(resp.Region)
}

// Adopt takes up an entry from the catalog, if it is a later one of the same term.
func (m *Mirror) Adopt(r *peerpb.Region) error {
	m.amending.Lock()
	defer m.amending.Unlock()
	return m.adopt(r)
}

func (m *Mirror) adopt(r *peerpb.Region) error {
	if old := m.Region(); r.Term != old.Term || r.Revision <= old.Revision || m.Err() != nil {
		return m.Err()
	}
	// The descriptors come first, so that the latest always says truly who is in sync.
	if err := m.Copy.Describe(r); err != nil {
		m.Fail(err)
		return err
	}
	m.gate.Lock()
	defer m.gate.Unlock()
	m.send(&peerpb.ShipStep{Kind: peerpb.ShipStep_KIND_DESCRIBE, Region: r}, nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.revised)
	m.region, m.revised = r, make(chan struct{})
	m.relink()
	return nil
}

// relink makes the links agree with the entry. An admission that was asked for at
// an earlier revision is in the entry or never will be.
func (m *Mirror) relink() {
	if m.Err() != nil {
		return
	}
	volumes := slices.Concat(m.region.Backups, m.region.Joining)
	for volume, l := range m.links {
		if !slices.Contains(volumes, volume) {
			l.stop()
			delete(m.links, volume)
		}
	}
	for _, volume := range volumes {
		l := m.links[volume]
		if l == nil {
			ctx, stop := context.WithCancel(m.ctx)
			l = &link{m: m, volume: volume, stop: stop}
			m.links[volume] = l
			m.running.Go(func() { l.run(ctx) })
		}
		l.required = slices.Contains(m.region.Backups, volume)
	}
	m.changed.Broadcast()
}

// Failing returns the joining volumes whose disks refuse the copy.
func (m *Mirror) Failing() (volumes []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, l := range m.links {
		if !l.required && IsDiskFault(l.err) {
			volumes = append(volumes, l.volume)
		}
	}
	return volumes
}

// IsDiskFault reports whether an error is of a kind that disks cause, and networks do not.
func IsDiskFault(err error) bool {
	return err != nil && slices.Contains([]fault.Kind{fault.Exhausted, fault.Corrupt, fault.Unknown}, fault.KindOf(err))
}

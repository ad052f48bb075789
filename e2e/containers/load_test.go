package containers

import (
	"context"
	"errors"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sluicedb/sluice/client"
)

// compactionRate makes that of a medium epoch last several seconds.
const compactionRate = 1 << 20

// load is all the workloads at once, on a dataset and a table of their own. Loops
// of small calls meet a fault wherever it finds them; see strike for the large ones.
type load struct {
	*cluster
	t                *testing.T
	ctx              context.Context
	writers, readers []*client.Client // one for each shuffle, and for each query daemon
	data             *dataset
	table            *table

	numbers, compacting atomic.Int64 // of epochs
	hurry, stopping     atomic.Bool
	running             sync.WaitGroup
	loops               []*loop
	held                []*held
	compacted           []int64
	excused             sync.Map
}

type loop struct {
	name string
	// succeeded is when the last call that did so began, and failure the last that did not.
	succeeded atomic.Pointer[time.Time]
	failure   atomic.Pointer[error]
}

func (c *cluster) startLoad(t *testing.T) *load {
	name := strings.ReplaceAll(path.Base(t.Name()), "_", "-")
	l := &load{cluster: c, t: t, ctx: t.Context(), data: newDataset(name), table: newTable(name)}
	for i := range 2 {
		l.writers, l.readers = append(l.writers, c.dial(t, c.of("shuffle")[i])), append(l.readers, c.dial(t, c.of("query")[i]))
	}
	t.Cleanup(l.running.Wait)
	if c.big == nil {
		c.big = newDataset("big")
		_, err := l.ingest(c.big, bigEpoch, nil)
		check(t, err)
		l.logf("the big epoch is stored")
	}
	_, err := l.ingest(l.data, smallEpoch, nil)
	check(t, err)
	l.insist(func(ctx context.Context) error { return l.table.put(ctx, l.readers[0], 0) })

	l.repeat("ingest", 200*time.Millisecond, func() error {
		_, err := l.ingest(l.data, smallEpoch, nil)
		return err
	})
	for i, reader := range l.readers {
		via := fmt.Sprint(" through query", i+1)
		l.repeat("query"+via, 200*time.Millisecond, func() error { return l.queryAny(reader) }, client.ErrUnavailable, client.ErrAborted)
		l.repeat("put"+via, 25*time.Millisecond, func() error {
			return l.call(func(ctx context.Context) error { return l.table.put(ctx, reader, 2*i) })
		}, client.ErrUnavailable, client.ErrAborted)
		n := 0
		l.repeat("get"+via, 25*time.Millisecond, func() error {
			n++
			return l.call(func(ctx context.Context) error { return l.table.get(ctx, reader, 2*i+1, register(n%registers)) })
		}, client.ErrUnavailable, client.ErrAborted)
	}
	l.awaitProgress()
	return l
}

// call gives one call patience to end.
func (l *load) call(do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(l.ctx, patience)
	defer cancel()
	err := do(ctx)
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return fmt.Errorf("hung for %v: %v", patience, err) //nolint:errorlint // whatever its kind, it is no excuse
	}
	return err
}

// insist repeats a call for as long as a daemon is missed, which on a busy machine it may be without a fault.
func (l *load) insist(do func(context.Context) error) {
	l.t.Helper()
	eventually(l.t, func() error {
		err := l.call(do)
		if errors.Is(err, errWrong) || !errors.Is(err, client.ErrUnavailable) {
			check(l.t, err)
		}
		return err
	})
}

var particulars = regexp.MustCompile(`\S*\d\S*`)

// excuses reports whether a fault may cause an error, and logs the first of each wording.
func (l *load) excuses(what string, err error, kinds ...error) bool {
	full := l.smallDisks && errors.Is(err, client.ErrExhausted)
	if errors.Is(err, errWrong) || !full && !slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
		return false
	}
	if _, logged := l.excused.LoadOrStore(particulars.ReplaceAllString(err.Error(), ""), true); !logged {
		l.logf("%s, excused: %v", what, err)
	}
	return true
}

// clock is for comparing with the daemons' logs.
func clock() string { return time.Now().UTC().Format("15:04:05.000") }

func (l *load) logf(format string, args ...any) {
	l.t.Helper()
	l.t.Log(clock(), fmt.Sprintf(format, args...))
}

// blame fails the test, unless the error comes of its being over.
func (l *load) blame(what string, err error) {
	if l.ctx.Err() == nil {
		l.t.Errorf("%s %s: %v", clock(), what, err)
	}
}

// pause reports whether the test is still on.
func (l *load) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-l.ctx.Done():
		return false
	}
}

// repeat starts a loop, whose calls may fail only with errors of some kinds.
func (l *load) repeat(name string, rest time.Duration, do func() error, kinds ...error) {
	lp := &loop{name: name}
	lp.succeeded.Store(new(time.Time))
	lp.failure.Store(new(errors.New("none")))
	l.loops = append(l.loops, lp)
	l.running.Go(func() {
		for on := true; on && !l.stopping.Load(); {
			began := time.Now()
			if err := do(); err == nil {
				lp.succeeded.Store(&began)
				on = l.hurry.Load() || l.pause(rest)
			} else if on = l.excuses(name, err, kinds...); on {
				lp.failure.Store(&err)
				on = l.backOff()
			} else {
				l.blame(name, err)
			}
		}
	})
}

// awaitProgress waits until a new call has succeeded in every loop, or in those whose names begin in some ways.
func (l *load) awaitProgress(only ...string) {
	l.t.Helper()
	since := time.Now()
	for _, lp := range l.loops {
		if len(only) > 0 && !slices.ContainsFunc(only, func(prefix string) bool { return strings.HasPrefix(lp.name, prefix) }) {
			continue
		}
		eventually(l.t, func() error {
			if lp.succeeded.Load().Before(since) {
				return fmt.Errorf("%s makes no progress; its last failure: %w", lp.name, *lp.failure.Load())
			}
			return nil
		})
	}
}

// held is a large call that waits in its middle for the fault.
type held struct {
	name           string
	release        <-chan struct{}
	ctx            context.Context
	reached, ended atomic.Bool
}

func (h *held) wait() {
	h.reached.Store(true)
	select {
	case <-h.release:
	case <-h.ctx.Done():
	}
}

func (l *load) hold(name string, release <-chan struct{}) *held {
	h := &held{name: name, release: release, ctx: l.ctx}
	l.held = append(l.held, h)
	return h
}

// begin returns once the call has reached its middle.
func (l *load) begin(h *held, do func() error, kinds ...error) {
	l.t.Helper()
	l.running.Go(func() {
		defer h.ended.Store(true)
		if err := do(); err != nil && !l.excuses(h.name, err, kinds...) {
			l.blame(h.name, err)
		}
	})
	eventually(l.t, func() error {
		if !h.reached.Load() {
			return fmt.Errorf("%s has not got under way", h.name)
		}
		return nil
	})
}

// strike brings a fault on a victim while an epoch from the SDK and a file from
// the CLI are half written, a query is half read, a compaction is between its
// first step and its last, and the loops run without rest.
func (l *load) strike(victim *daemon, fault func()) {
	l.t.Helper()
	release := make(chan struct{})
	compacted, err := l.ingest(l.data, mediumEpoch, nil)
	check(l.t, err)
	l.compacted = append(l.compacted, compacted)
	l.compacting.Store(compacted)

	sdk := l.hold("the SDK's epoch", release)
	l.begin(sdk, func() error {
		_, err := l.ingest(l.data, mediumEpoch, sdk.wait)
		return err
	})
	cli := l.hold("the CLI's ingest", release)
	l.begin(cli, l.ingestFile(cli.wait))

	// Only the loss of its own query daemon may end a query: it moves off a store by itself.
	var kinds []error
	if victim.role == "query" {
		kinds = append(kinds, client.ErrUnavailable)
	}
	reader, query := l.dial(l.t, l.of("query")[0]), l.hold("the long query", release)
	l.begin(query, func() error {
		return l.call(func(ctx context.Context) error { return l.big.query(ctx, reader, 1, 0, 1, query.wait) })
	}, kinds...)

	// A compaction does not wait for its caller, so it is only slowed.
	compaction := l.hold("the compaction", nil)
	l.begin(compaction, func() error {
		return l.compact(compacted, compactionRate, func() { compaction.reached.Store(true) })
	}, client.ErrUnavailable, client.ErrAborted)

	l.hurry.Store(true)
	l.checkBusy(victim)
	l.logf("striking %s at %v", victim.name, victim.ip)
	fault()
	l.hurry.Store(false)
	close(release)
}

// checkBusy asks the victim itself whether it is in the middle of its part of the held calls.
func (l *load) checkBusy(victim *daemon) {
	l.t.Helper()
	page := must(l.t)(victim.get("/metrics"))
	for _, method := range map[string][]string{
		"shuffle": {"Write"}, "store": {"Scan"}, "reneg": {"Compact"}, "query": {"Query"},
	}[victim.role] {
		label := `grpc_method="` + method + `"`
		if metric(page, "grpc_server_started_total", label) == metric(page, "grpc_server_handled_total", label) {
			l.t.Fatalf("the fault would miss: %s is serving no %s", victim.name, method)
		}
	}
	for _, h := range l.held {
		if h.ended.Load() {
			l.t.Fatalf("the fault would miss: %s has ended", h.name)
		}
	}
}

// awaitRecovery waits until the calls that the fault struck have ended, and new ones succeed.
func (l *load) awaitRecovery() {
	l.t.Helper()
	for _, h := range l.held {
		eventually(l.t, func() error {
			if !h.ended.Load() {
				return fmt.Errorf("%s has not ended", h.name)
			}
			return nil
		})
	}
	l.held = nil
	l.awaitProgress()
	l.logf("all workloads go on")
}

// awaitSound waits until everything has two whole copies on the stores that are up.
func (l *load) awaitSound() {
	l.t.Helper()
	stores := slices.DeleteFunc(l.of("store"), func(d *daemon) bool { return d.pid == "" })
	for _, sound := range []func(context.Context) error{
		func(ctx context.Context) error { return l.table.sound(ctx, l.readers[1]) },
		func(ctx context.Context) error { return l.data.sound(ctx, l.readers[1], stores) },
		func(ctx context.Context) error { return l.big.sound(ctx, l.readers[1], stores) },
	} {
		eventually(l.t, func() error { return l.call(sound) })
	}
}

// readAll compares all that the cluster has with what was committed and acknowledged.
func (l *load) readAll() {
	l.t.Helper()
	l.insist(func(ctx context.Context) error { return l.data.readAll(ctx, l.readers[0]) })
	l.insist(func(ctx context.Context) error { return l.big.readAll(ctx, l.readers[0]) })
	l.insist(func(ctx context.Context) error { return l.table.readAll(ctx, l.readers[0]) })
	l.table.checkHistory(l.t)
}

// finish waits for the cluster to be whole again, ends the workloads, and checks all they did.
func (l *load) finish() {
	l.t.Helper()
	l.awaitWhole(l.t)
	l.awaitRecovery()
	l.stopping.Store(true)
	l.running.Wait()
	for _, epoch := range l.compacted {
		l.finishCompaction(epoch)
	}
	l.awaitSound()
	l.readAll()
	l.logf("checked %d epochs and %d operations on the table", len(l.data.committed()), len(l.table.history))
}

// victim chooses the daemon of a role whose loss hurts most.
func (l *load) victim(role string) *daemon {
	l.t.Helper()
	switch role {
	case "reneg":
		return l.member(l.t, l.readers[1], func(m client.Member) bool { return m.Leader })
	case "store":
		var tables []client.TableInfo
		l.insist(func(ctx context.Context) (err error) {
			tables, err = l.readers[1].Tables(ctx)
			return err
		})
		own := tables[slices.IndexFunc(tables, func(t client.TableInfo) bool { return t.Name == l.table.name })]
		return l.member(l.t, l.readers[1], func(m client.Member) bool { return m.Volume == own.Copies[0].Primary })
	}
	return l.of(role)[0]
}

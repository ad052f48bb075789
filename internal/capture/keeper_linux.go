package capture

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// keeper holds the program's output until it is stored, or written to its files.
type keeper struct {
	Config
	cwd     string
	started chan struct{} // closed once pid is set
	pid     int

	mu      sync.Mutex
	changed *sync.Cond
	blocks  *blocks
	scratch []byte
	indexer *exec.Cmd
	queue   []event // for the indexer

	files   map[int]*held
	byInode map[inode]*held // the latest capture of each real file
	byPipe  map[inode]*held // those that are open
	matched int
	// placeholders are the empty files that the program's opens have left, by path.
	placeholders map[string]inode

	failure  string // why indexing has stopped
	troubled bool   // something else went wrong that the status must show
	warned   bool   // of a read of what was captured
	ending   bool   // the program has ended, and new files are left alone
	stopped  bool   // the user will not wait any longer
	indexed  bool   // the indexer has stored everything
}

func keep(c Config) error {
	orders, socket := newLink(inherited(0, "supervisor")), inherited(1, "shim")
	listener, err := net.FileListener(socket)
	if _ = socket.Close(); err != nil {
		return err
	}
	k := &keeper{
		Config: c, started: make(chan struct{}), scratch: make([]byte, blockBytes),
		files: map[int]*held{}, byInode: map[inode]*held{}, byPipe: map[inode]*held{}, placeholders: map[string]inode{},
	}
	k.changed = sync.NewCond(&k.mu)
	k.cwd, _ = os.Readlink("/proc/self/cwd")
	k.mu.Lock()
	if err := k.startIndexer(); err != nil {
		k.fail("%v", err)
	}
	k.mu.Unlock()
	go k.listen(listener.(*net.UnixListener))
	go k.safeguard()

	v := k.finish(k.awaitProgram(orders), orders)
	_ = orders.Encode(v)
	// After a stop, stray processes may still have files open.
	k.mu.Lock()
	defer k.mu.Unlock()
	for len(k.byPipe) > 0 {
		k.changed.Wait()
	}
	return nil
}

// statusUnknown is that of a program whose supervisor died. It counts as death by a signal.
const statusUnknown = 255

// awaitProgram returns the program's status. It goes on without a supervisor that was killed.
func (k *keeper) awaitProgram(orders *link) int {
	var start, end order
	err := orders.Decode(&start)
	k.pid = start.Pid
	close(k.started)
	if err == nil && orders.Decode(&end) == nil {
		return end.Status
	}
	for running(k.pid) {
		time.Sleep(200 * time.Millisecond)
	}
	return statusUnknown
}

// running reports whether a process exists and has not begun to exit.
func running(pid int) bool {
	const exiting = 4 // PF_EXITING
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := strings.Fields(string(stat)[strings.LastIndexByte(string(stat), ')')+1:])
	if len(fields) < 7 {
		return false
	}
	flags, _ := strconv.ParseUint(fields[6], 10, 64)
	return flags&exiting == 0
}

// finish waits for the files to be closed and stored.
func (k *keeper) finish(status int, orders *link) verdict {
	go func() {
		if orders.Decode(new(order)) == nil {
			k.mu.Lock()
			defer k.mu.Unlock()
			k.stopped = true
			k.fail("interrupted")
			k.changed.Broadcast()
		}
	}()
	defer time.AfterFunc(5*time.Second, k.explainWait).Stop()
	k.mu.Lock()
	defer k.mu.Unlock()
	for len(k.byPipe) > 0 && !k.stopped {
		k.changed.Wait()
	}
	k.ending = true
	for _, f := range k.inOrder() {
		k.announceClose(f)
		if k.rename(f) {
			k.tell(event{Kind: renamed, File: f.id, Name: f.name})
		}
	}
	k.tell(event{Kind: ended, Status: status})
	for !k.indexed && k.failure == "" {
		k.changed.Wait()
	}
	for _, f := range k.inOrder() {
		k.lastFlush(f)
	}
	k.removePlaceholders()
	if k.failure != "" {
		fmt.Fprintf(k.Log, "sluice: indexing failed, and what was not stored is in the program's own files: %s\n", k.failure)
	}
	return verdict{Failed: k.failure != "" || k.troubled, Files: k.matched}
}

func (k *keeper) explainWait() {
	k.mu.Lock()
	defer k.mu.Unlock()
	what := "its last steps to be stored"
	for _, f := range k.byPipe {
		what = "a process that it left behind to close " + f.name
	}
	fmt.Fprintf(k.Log, "sluice: the program has ended; waiting for %s. Interrupt to have the rest written to its files instead.\n", what)
}

func (k *keeper) inOrder() []*held {
	return slices.SortedFunc(maps.Values(k.files), func(a, b *held) int { return cmp.Compare(a.id, b.id) })
}

func (k *keeper) startIndexer() (err error) {
	if k.blocks, err = newBlocks(k.Buffer); err != nil {
		return err
	}
	indexer, l, err := spawn("indexer", k.blocks.memory, k.blocks.disk)
	if err != nil {
		return err
	}
	k.indexer = indexer
	// If memory runs out, the indexer is the one process whose death loses nothing.
	_ = os.WriteFile(fmt.Sprintf("/proc/%d/oom_score_adj", indexer.Process.Pid), []byte("1000"), 0)
	go k.sendEvents(l)
	go k.takeReports(l)
	return nil
}

// tell queues an event. The queue has no limit, but takes one entry for each block at most.
func (k *keeper) tell(e event) {
	if k.failure != "" {
		return
	}
	if n := len(k.queue) - 1; n >= 0 && e.Kind == grew && k.queue[n].Kind == grew && k.queue[n].File == e.File && k.queue[n].Extent.adjoins(e.Extent) {
		k.queue[n].Extent.Size += e.Extent.Size
		return
	}
	k.queue = append(k.queue, e)
	k.changed.Broadcast()
}

func (k *keeper) sendEvents(l *link) {
	for {
		k.mu.Lock()
		for len(k.queue) == 0 {
			k.changed.Wait()
		}
		events := k.queue
		k.queue = nil
		k.mu.Unlock()
		if l.Encode(events) != nil {
			return // takeReports finds out why
		}
	}
}

func (k *keeper) takeReports(l *link) {
	var r report
	for !r.Done && r.Failure == "" {
		if r = (report{}); l.Decode(&r) != nil {
			_ = k.indexer.Wait()
			r.Failure = fmt.Sprintf("the indexing process ended with %v", k.indexer.ProcessState)
		}
		k.take(r)
	}
}

func (k *keeper) take(r report) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.failure != "" {
		return
	}
	for id, steps := range r.Holds {
		if f := k.files[id]; f != nil {
			f.steps = steps
		}
	}
	for id, offset := range r.Stored {
		if f := k.files[id]; f != nil {
			f.stored, f.released = offset, true
			k.dropCopy(f)
			k.flush(f)
		}
	}
	if r.Failure != "" {
		k.fail("%s", r.Failure)
	}
	k.indexed = r.Done
	k.changed.Broadcast()
}

// listedFiles bounds a failure's message.
const listedFiles = 16

// fail ends indexing. From here on everything goes to the real files.
func (k *keeper) fail(format string, args ...any) {
	if k.failure != "" || k.indexed {
		return
	}
	k.failure, k.queue = fmt.Sprintf(format, args...), nil
	if k.indexer != nil { // before the blocks that it may be reading are used again
		_ = k.indexer.Process.Kill()
	}
	var kept []string
	for _, f := range k.inOrder() {
		unstored := f.size > f.stored
		if !k.Keep && !f.copied {
			f.skipped, f.written = f.stored, f.stored
			if f.overwritten && unstored {
				k.divert(f, "")
			}
		}
		if unstored {
			kept = append(kept, fmt.Sprintf("%s: %s NOT stored; what was received is kept in this file", f.name, f.steps.subject()))
		}
		k.flush(f)
	}
	if len(kept) > listedFiles {
		kept = append(kept[:listedFiles-1], fmt.Sprintf("... and so for %d more files, up to", len(kept)-listedFiles), kept[len(kept)-1])
	}
	lines := append([]string{"INDEXING FAILED: " + k.failure}, kept...)
	if !k.ending {
		lines = append(lines, "the program goes on, and its further output goes to the files it asks for")
	}
	shout(k.Log, append(lines, "steps reported as stored are safe; `sluice ingest` can add the whole ones among the rest")...)
	k.changed.Broadcast()
}

func (s span) subject() string {
	switch {
	case !s.Known:
		return "its last output is"
	case s.First == s.Last:
		return fmt.Sprintf("step %d is", s.First)
	}
	return fmt.Sprintf("steps %d to %d are", s.First, s.Last)
}

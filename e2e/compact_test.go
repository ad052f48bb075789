package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const (
	compactedRows = 150_000
	// At slowRate a step takes a fraction of a second, and all of them far longer than a test waits.
	slowRate = "1MB"
)

// compactable is an epoch with an id and an index, whose runs overlap.
type compactable struct {
	site
	// memory holds the flags that give an embedded store small files.
	memory []string
	rows   []particle
	want   []string
}

func newCompactable(t *testing.T, s site) compactable {
	t.Helper()
	e := compactable{site: s, rows: particles(1, compactedRows)}
	if s.addr == "" {
		e.memory = []string{"--memory", smallMemory}
	}
	e.want = s.ingest(t, 1, e.rows, append([]string{"--index", "x"}, e.memory...)...)
	if l := e.layout(t); l.MaxOverlap < 2 {
		t.Fatalf("there is nothing to compact in %+v", l)
	}
	return e
}

type epochLayout struct {
	Bytes      int64
	MaxOverlap int64 `json:"max_overlap"`
}

func (e compactable) layout(t *testing.T) epochLayout {
	t.Helper()
	return decodeJSON[epochLayout](t, e.run(t, "inspect", "run", "--json"))
}

// startSlowly returns a compaction that has committed a step, and has staged files for another.
func (e compactable) startSlowly(t *testing.T) *process {
	t.Helper()
	before := e.layout(t)
	p := start(t, e.command(append([]string{"compact", "run", "--write-rate", slowRate}, e.memory...)...))
	eventually(t, func() error {
		if p.mustBeRunning(t); e.layout(t).Bytes == before.Bytes || len(staged(t, e.dir)) == 0 {
			return fmt.Errorf("%v is not between its first step and its last", p)
		}
		return nil
	})
	return p
}

// mustAnswerAlike asks Sluice for all rows, and for some by id and by the index.
func (e compactable) mustAnswerAlike(t *testing.T) {
	t.Helper()
	d := openDuck(t)
	sameRows(t, "sluice query", d.read(t, e.export(t, "parquet", "run")), e.want)

	var ids, tracked, near []string
	for i, row := range e.rows {
		if i%5000 == 0 {
			ids, tracked = append(ids, fmt.Sprint(row.ID)), append(tracked, e.want[i])
		}
		if 1 <= row.X && row.X <= 1.01 {
			near = append(near, e.want[i])
		}
	}
	out := e.run(t, "track", "run", "--ids", strings.Join(ids, ","), "--output", "parquet")
	sameRows(t, "sluice track", d.read(t, tempFile(t, "tracked.parquet", []byte(out))), tracked)
	sameRows(t, "sluice query --by", d.read(t, e.export(t, "parquet", "run", "--by", "x", "--min", "1", "--max", "1.01")), near)
}

// mustBeWhole waits for leftovers to go, and then asks DuckDB too.
func (e compactable) mustBeWhole(t *testing.T) {
	t.Helper()
	awaitTidy(t, e.site)
	e.mustAnswerAlike(t)
	sameRows(t, "DuckDB on the data directory", openDuck(t).read(t, e.published("run")), e.want)
}

// mustShowNoRowTwice is all that other readers are promised after a crash.
func (e compactable) mustShowNoRowTwice(t *testing.T) {
	t.Helper()
	sameRows(t, "ids that DuckDB sees twice", openDuck(t).rows(t, "SELECT id FROM %s GROUP BY id HAVING count(*) > 1", sqlString(e.published("run"))), nil)
}

// mend writes until leftovers are gone, since in embedded mode only a write tidies.
func (e compactable) mend(t *testing.T) {
	t.Helper()
	eventually(t, func() error {
		// Making and dropping a table both write to the catalog.
		e.try(t, "kv", "put", "notes", "k", "v")
		r := e.try(t, "kv", "drop", "notes")
		if left := staged(t, e.dir); r.status != 0 || len(left) > 0 {
			return fmt.Errorf("leftovers remain: %v %s", left, r.stderr)
		}
		return nil
	})
}

func (e compactable) finish(t *testing.T) {
	t.Helper()
	args := slices.Concat([]string{"compact", "run"}, e.memory)
	mustContain(t, "the compaction", e.run(t, args...), "epoch 1: ", " written in ", "-> 1\n")
	if l := e.layout(t); l.MaxOverlap != 1 {
		t.Errorf("compacted to %+v", l)
	}
	e.mustBeWhole(t)
	e.run(t, "verify", "run")
	mustContain(t, "a second compaction", e.run(t, args...), "nothing to do")
}

func TestStoppedCompaction(t *testing.T) {
	e := newCompactable(t, embedded(t))
	e.startSlowly(t).stop(t, os.Interrupt).fails(t, "interrupted", "again resumes")
	e.mustBeWhole(t)

	p := e.startSlowly(t)
	e.mustAnswerAlike(t)
	p.stop(t, syscall.SIGKILL)
	e.mustAnswerAlike(t)
	e.mustShowNoRowTwice(t)
	e.mend(t)
	e.mustBeWhole(t)
	e.finish(t)
}

func TestCompactionThroughDaemons(t *testing.T) {
	c := startCluster(t, clusterOptions{storeFlags: []string{"--memory", smallMemory}})
	e := newCompactable(t, c.site)
	for _, role := range []string{"store", "reneg"} {
		p, victim := e.startSlowly(t), c.daemon(role)
		if role == "store" {
			e.mustAnswerAlike(t)
		}
		victim.stop(t, syscall.SIGKILL)
		p.wait(t).fails(t, "again resumes")
		e.mustShowNoRowTwice(t)

		victim.start(t)
		c.awaitReady(t)
		e.mustBeWhole(t)
	}
	e.finish(t)
}

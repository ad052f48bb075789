package containers

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/sluicedb/sluice/client"
)

// registers is the number of keys that all clients fight over.
const registers = 4

// access is a put of a value that is unique, or a get and what it found.
type access struct {
	key, value string
	put        bool
}

var registerModel = porcupine.Model{
	Partition: func(history []porcupine.Operation) (parts [][]porcupine.Operation) {
		byKey := map[string][]porcupine.Operation{}
		for _, op := range history {
			byKey[op.Input.(access).key] = append(byKey[op.Input.(access).key], op)
		}
		for _, part := range byKey {
			parts = append(parts, part)
		}
		return parts
	},
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.put || a.value == state, a.value
	},
}

// table is what clients have done to one. Beside the registers, which show
// stale reads, it has entries that are written once, which show lost writes.
type table struct {
	name  string
	began time.Time

	mu      sync.Mutex
	history []porcupine.Operation
	entries map[string]bool // whether it was acknowledged
}

func newTable(name string) *table {
	return &table{name: name, began: time.Now(), entries: map[string]bool{}}
}

func (tb *table) now() int64 { return int64(time.Since(tb.began)) }

func (tb *table) record(id int, a access, called int64, err error) {
	op := porcupine.Operation{ClientId: id, Input: a, Call: called, Return: tb.now()}
	if err != nil {
		op.Return = math.MaxInt64 // it may take effect at any time, or never
	}
	tb.mu.Lock()
	defer tb.mu.Unlock()
	if a.put || err == nil {
		tb.history = append(tb.history, op)
	}
}

func register(n int) string { return fmt.Sprint("register/", n) }

func (tb *table) get(ctx context.Context, c *client.Client, id int, key string) error {
	called := tb.now()
	value, _, err := c.Table(tb.name).Get(ctx, []byte(key))
	tb.record(id, access{key: key, value: string(value)}, called, err)
	return err
}

func entryValue(key string) string { return strings.Repeat(key, 200) }

// put sets a register and adds an entry, which is large enough for the table to flush and to split.
func (tb *table) put(ctx context.Context, c *client.Client, id int) error {
	a, called := access{register(rand.IntN(registers)), fmt.Sprintf("entry/%016x", rand.Uint64()), true}, tb.now()
	err := c.Table(tb.name).Load(ctx, client.Op{Key: []byte(a.key), Value: []byte(a.value)}, client.Op{Key: []byte(a.value), Value: []byte(entryValue(a.value))})
	tb.record(id, a, called, err)
	tb.mu.Lock()
	defer tb.mu.Unlock()
	tb.entries[a.value] = err == nil
	return err
}

// readAll checks every entry, and adds a last look at each register to the history. Nobody may be writing.
func (tb *table) readAll(ctx context.Context, c *client.Client) error {
	found := map[string]bool{}
	for pair, err := range c.Table(tb.name).Scan(ctx, client.Scan{Prefix: []byte("entry/")}) {
		if err != nil {
			return err
		}
		key := string(pair.Key)
		if _, written := tb.entries[key]; !written || found[key] || string(pair.Value) != entryValue(key) {
			return fmt.Errorf("%w: %s of table %s comes twice, or was not written so", errWrong, key, tb.name)
		}
		found[key] = true
	}
	for key, acknowledged := range tb.entries {
		if acknowledged && !found[key] {
			return fmt.Errorf("%w: table %s has lost %s", errWrong, tb.name, key)
		}
	}
	for n := range registers {
		if err := tb.get(ctx, c, 0, register(n)); err != nil {
			return err
		}
	}
	return nil
}

// linearizable leaves out the failed puts that nobody saw. They fit at the end
// of any order, and each would double the search.
func linearizable(history []porcupine.Operation) (porcupine.CheckResult, porcupine.LinearizationInfo) {
	seen := map[string]bool{}
	for _, op := range history {
		if a := op.Input.(access); !a.put {
			seen[a.value] = true
		}
	}
	return porcupine.CheckOperationsVerbose(registerModel, slices.DeleteFunc(slices.Clone(history), func(op porcupine.Operation) bool {
		return op.Return == math.MaxInt64 && !seen[op.Input.(access).value]
	}), patience)
}

func (tb *table) checkHistory(t *testing.T) {
	t.Helper()
	if result, info := linearizable(tb.history); result != porcupine.Ok {
		path := filepath.Join(t.ArtifactDir(), "history.html")
		check(t, porcupine.VisualizePath(registerModel, info, path))
		t.Fatalf("the history of table %s, of %d operations, is %s; with -artifacts, see %s", tb.name, len(tb.history), result, path)
	}
}

// sound checks that the table has two copies, in sync and whole.
func (tb *table) sound(ctx context.Context, c *client.Client) error {
	for verdict, err := range c.Table(tb.name).Verify(ctx) {
		if err != nil {
			return err
		} else if verdict.Replicas != 2 || verdict.Behind > 0 || len(verdict.Problems) > 0 {
			return fmt.Errorf("table %s: %+v", tb.name, verdict)
		}
	}
	return nil
}

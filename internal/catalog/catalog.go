// Package catalog keeps what is true: which epochs are committed, and where.
// It rests on a small compare-and-swap store.
package catalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Errors of a Backend.
var (
	ErrChanged = errors.New("the catalog changed meanwhile")
	ErrLocked  = errors.New("locked")
)

// Backend is a durable map from slash-separated keys to values.
type Backend interface {
	// Get returns nil for a key without a value.
	Get(ctx context.Context, key string) ([]byte, error)
	// List returns the names directly under a prefix, sorted.
	List(ctx context.Context, prefix string) ([]string, error)
	// Swap durably replaces the value old, or returns ErrChanged; nil is no
	// value. After any other error the swap may or may not have happened.
	Swap(ctx context.Context, key string, old, value []byte) error
	// Lock keeps other writers from a key, or returns ErrLocked.
	Lock(ctx context.Context, key string) (unlock func(), err error)
	// ID tells this catalog from all others. It creates the catalog if need
	// be, so writers call it before Swap or Lock.
	ID(ctx context.Context) (string, error)
}

// Catalog is the typed view of a Backend.
type Catalog struct{ Backend }

// Entry is the state of one epoch number, and remembers what it was read from.
type Entry struct {
	*peerpb.Entry
	key, mark string
	raw       []byte
}

func epochKey(dataset string, epoch int64) string {
	return fmt.Sprintf("epochs/%s/%d", dataset, epoch)
}

// LockEpoch takes the lock under which an epoch number is written, removed or tidied.
func (c Catalog) LockEpoch(ctx context.Context, dataset string, epoch int64) (unlock func(), err error) {
	return c.Lock(ctx, epochKey(dataset, epoch))
}

// Entry reads the state of an epoch number, which is empty if it was never used.
func (c Catalog) Entry(ctx context.Context, dataset string, epoch int64) (*Entry, error) {
	e := &Entry{Entry: new(peerpb.Entry), key: epochKey(dataset, epoch), mark: fmt.Sprintf("untidy/%d.%s", epoch, dataset)}
	var err error
	if e.raw, err = c.Get(ctx, e.key); err != nil || e.raw == nil {
		return e, err
	}
	return e, envelope.Unmarshal(envelope.Entry, "catalog entry "+e.key, e.raw, e.Entry)
}

// Put stores a changed entry, unless someone else has changed it too. An entry
// with garbage is first marked, so that Untidy need not read every entry.
func (c Catalog) Put(ctx context.Context, e *Entry) (err error) {
	if len(e.Garbage) > 0 {
		if err := c.Swap(ctx, e.mark, nil, marked); err != nil && !errors.Is(err, ErrChanged) {
			return err
		}
	}
	var raw []byte
	if e.Epoch != nil || len(e.Garbage) > 0 {
		if raw, err = envelope.Marshal(envelope.Entry, e.Entry); err != nil {
			return err
		}
	}
	if err = c.Swap(ctx, e.key, e.raw, raw); err == nil {
		e.raw = raw
	}
	return err
}

// Forget deletes an entry that is too damaged to be read.
func (c Catalog) Forget(ctx context.Context, dataset string, epoch int64) error {
	e, err := c.Entry(ctx, dataset, epoch)
	if !errors.Is(err, fault.Corrupt) {
		return err
	}
	return c.Swap(ctx, e.key, e.raw, nil)
}

var marked = []byte("untidy\n")

// Tidied records that the garbage of an entry is gone.
func (c Catalog) Tidied(ctx context.Context, e *Entry) error {
	if len(e.Garbage) > 0 {
		e.Garbage = nil
		if err := c.Put(ctx, e); err != nil {
			return err
		}
	}
	mark, err := c.Get(ctx, e.mark)
	if mark == nil {
		return err
	}
	return c.Swap(ctx, e.mark, mark, nil)
}

// Untidy lists the epochs whose entries may have garbage, as commits without ids.
func (c Catalog) Untidy(ctx context.Context) ([]*peerpb.Commit, error) {
	names, err := c.List(ctx, "untidy")
	var out []*peerpb.Commit
	for _, name := range names {
		number, dataset, _ := strings.Cut(name, ".")
		if epoch, err := strconv.ParseInt(number, 10, 64); err == nil {
			out = append(out, &peerpb.Commit{Dataset: dataset, Epoch: epoch})
		}
	}
	return out, err
}

// Datasets lists the datasets that may have entries.
func (c Catalog) Datasets(ctx context.Context) ([]string, error) { return c.List(ctx, "epochs") }

// Epochs lists, ascending, the numbers from first to last that have entries.
func (c Catalog) Epochs(ctx context.Context, dataset string, first, last int64) ([]int64, error) {
	if first == last {
		return []int64{first}, nil // reading it tells as much as listing would
	}
	names, err := c.List(ctx, "epochs/"+dataset)
	var epochs []int64
	for _, name := range names {
		if n, err := strconv.ParseInt(name, 10, 64); err == nil && n >= first && n <= last {
			epochs = append(epochs, n)
		}
	}
	slices.Sort(epochs)
	return epochs, err
}

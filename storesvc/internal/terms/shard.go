package terms

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sluicedb/sluice/internal/art"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// budget is the memory that all trees share.
type budget struct {
	most int64
	used atomic.Int64
}

// shard is the number of a region's terms and, while memory reaches, their tree.
type shard struct {
	region *peerpb.Region
	budget *budget
	built  chan struct{} // closed when building has ended, well or not

	mu      sync.RWMutex
	state   state
	terms   int64
	tree    *art.Tree       // nil once it has been given up
	backlog []rangetable.Op // written during the building
	waiting int64           // bytes of those
	charged int64
}

type state int

const (
	building state = iota
	current
	retired
)

func newShard(r *peerpb.Region, b *budget) *shard {
	return &shard{region: r, budget: b, built: make(chan struct{}), tree: new(art.Tree)}
}

// charge tells the budget what the shard takes, and gives the tree up if that is too much.
func (sh *shard) charge() {
	if sh.tree == nil {
		return
	}
	size := sh.tree.Bytes() + sh.waiting
	grown := size - sh.charged
	if sh.charged = size; sh.budget.used.Add(grown) > sh.budget.most && grown > 0 {
		sh.giveUp()
	}
}

// giveUp leaves the tree as it is for the searches that are reading it.
func (sh *shard) giveUp() {
	sh.budget.used.Add(-sh.charged)
	sh.tree, sh.backlog, sh.waiting, sh.charged = nil, nil, 0, 0
}

func (sh *shard) retire() {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	sh.state = retired
	sh.giveUp()
}

// apply keeps the count exact only while there is a tree, which is near enough for a load.
func (sh *shard) apply(op rangetable.Op) {
	switch key, term := dart.Indexed(op.Key); {
	case key == nil:
	case op.Delete:
		if (sh.tree == nil || sh.tree.Delete(key)) && term {
			sh.terms--
		}
	default:
		if (sh.tree == nil || sh.tree.Insert(key)) && term {
			sh.terms++
		}
	}
}

func (sh *shard) wrote(ops []rangetable.Op) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	for _, op := range ops {
		if sh.state == building && sh.tree != nil {
			sh.backlog = append(sh.backlog, rangetable.Op{Key: slices.Clone(op.Key), Delete: op.Delete})
			sh.waiting += int64(len(op.Key)) + 64
		} else {
			sh.apply(op)
		}
	}
	sh.charge()
}

var errRetired = errors.New("the region has changed")

// build loads a snapshot, and then the writes since some time before it, which leave each key as the last of them did.
func (sh *shard) build(scan dart.Scan) error {
	if err := scan(sh.region.Start, sh.region.End, func(key []byte) error {
		sh.mu.Lock()
		defer sh.mu.Unlock()
		if sh.state == retired {
			return errRetired
		}
		sh.apply(rangetable.Op{Key: key})
		sh.charge()
		return nil
	}); err != nil {
		return err
	}
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if sh.state == retired {
		return errRetired
	}
	for _, op := range sh.backlog {
		sh.apply(op)
	}
	sh.state, sh.backlog, sh.waiting = current, nil, 0
	sh.charge()
	return nil
}

// holder returns the way to read the tree, or nil if there is none to read. The shard may be nil.
func (sh *shard) holder() func(read func(*art.Tree)) {
	if sh == nil {
		return nil
	}
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	tree := sh.tree
	if sh.state != current || tree == nil {
		return nil
	}
	return func(read func(*art.Tree)) {
		sh.mu.RLock()
		defer sh.mu.RUnlock()
		read(tree)
	}
}

// count waits for the building to end. The shard may be nil.
func (sh *shard) count(ctx context.Context) (terms int64, known bool) {
	if sh == nil {
		return 0, false
	}
	select {
	case <-sh.built:
	case <-ctx.Done():
	}
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	if sh.state != current {
		return 0, false
	}
	return max(sh.terms, 0), true
}

package dart

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/rangetable"
)

// update is the tags that an object is to have under their names, in order and without repeats.
type update struct {
	object string
	tags   []Tag
}

// change adds or drops a record.
type change struct {
	record
	drop bool
}

func tooMany(object string) error {
	return fault.Invalid.Errorf("the tags for %.40q come to more than %d bytes, the limit for one object at a time; each counts with the object's name and %d bytes more", object, maxWrite, tagOverhead)
}

// CheckAdd refuses what Add would.
func CheckAdd(object string, tags []Tag) error {
	err, size := CheckObject(object), 0
	for _, t := range tags {
		err, size = cmp.Or(err, t.Check()), size+Tagged{object, t}.Size()
	}
	if err == nil && size > maxWrite {
		return tooMany(object)
	}
	return err
}

// Add gives each name that the tags mention exactly the values that they do, all at once.
func (x *Index) Add(ctx context.Context, object string, tags []Tag) error {
	if err := CheckAdd(object, tags); err != nil || len(tags) == 0 {
		return err
	}
	return x.set(ctx, []update{{object, slices.Compact(slices.SortedFunc(slices.Values(tags), Tag.Compare))}})
}

// Remove removes the tags of an object that doomed chooses, and counts them. If
// there are none it writes nothing.
func (x *Index) Remove(ctx context.Context, object string, doomed func(Tag) bool) (removed int, err error) {
	if err := CheckObject(object); err != nil {
		return 0, err
	}
	found, err := x.records(ctx, [][]byte{recordPrefix(object, "")})
	if err != nil {
		return 0, err
	}
	records := slices.DeleteFunc(found[object], func(r record) bool { return !doomed(r.Tag) })
	return len(tagsOf(records)), x.commit(ctx, drops(nil, records), rand.Uint64())
}

func drops(changes []change, records []record) []change {
	for _, r := range records {
		changes = append(changes, change{r, true})
	}
	return changes
}

// named visits the runs of items that have one name.
func named[T any](items []T, name func(T) string, visit func([]T)) {
	for len(items) > 0 {
		n := 1
		for n < len(items) && name(items[n]) == name(items[0]) {
			n++
		}
		visit(items[:n])
		items = items[n:]
	}
}

func tagName(t Tag) string       { return t.Name }
func recordName(r record) string { return r.Name }

// stampAfter draws a stamp greater than those of some records. A record then gives
// way only to a greater stamp, so that rival writers cannot remove all of each other's.
func stampAfter(found map[string][]record) (stamp uint64) {
	for _, records := range found {
		for _, r := range records {
			stamp = max(stamp, r.stamp)
		}
	}
	return stamp + 1 + rand.Uint64N(1<<36)
}

func (x *Index) set(ctx context.Context, updates []update) error {
	var prefixes [][]byte
	for _, u := range updates {
		named(u.tags, tagName, func(tags []Tag) { prefixes = append(prefixes, recordPrefix(u.object, tags[0].Name)) })
	}
	found, err := x.records(ctx, slices.Clone(prefixes))
	if err != nil {
		return err
	}
	stamp := stampAfter(found)
	var changes []change
	for _, u := range updates {
		changes = u.changes(changes, found[u.object], stamp)
	}
	if err := x.commit(ctx, changes, stamp); err != nil || changes == nil {
		return err
	}

	// Writers that replace a name's values at once do not see each other's. The later
	// to finish does now, and all agree that the greatest stamp stays.
	if found, err = x.records(ctx, prefixes); err != nil {
		return err
	}
	changes = nil
	for _, u := range updates {
		named(found[u.object], recordName, func(records []record) {
			losers, winners := latest(records)
			if len(losers) == 0 {
				return
			}
			sides := sidesOf(winners)
			changes = drops(changes, slices.DeleteFunc(losers, func(r record) bool {
				return sides[r.Tag] != nil && !slices.Contains(sides[r.Tag], r.sides)
			}))
		})
	}
	return x.commit(ctx, changes, rand.Uint64())
}

// latest parts the records of one name, which are not none, into those before the greatest stamp and those that have it.
func latest(records []record) (before, last []record) {
	at := slices.IndexFunc(records, func(r record) bool { return r.stamp == records[len(records)-1].stamp })
	return records[:at:at], records[at:]
}

// sidesOf lists where tags have their terms. A value keeps all its nodes for as long
// as it stays, or a search could pass between its old term and its new.
func sidesOf(records []record) map[Tag][]byte {
	sides := map[Tag][]byte{}
	for _, r := range records {
		if !slices.Contains(sides[r.Tag], r.sides) {
			sides[r.Tag] = append(sides[r.Tag], r.sides)
		}
	}
	return sides
}

// unplaced is the sides of a record whose nodes are yet to be chosen.
const unplaced = 0xff

// changes appends what it takes to get from an object's records to the update.
func (u update) changes(changes []change, records []record, stamp uint64) []change {
	old, sides := map[string][]record{}, sidesOf(records)
	named(records, recordName, func(records []record) { old[records[0].Name] = records })
	named(u.tags, tagName, func(tags []Tag) {
		had := old[tags[0].Name]
		if slices.Equal(tagsOf(had), tags) {
			// Any earlier record may be about to be dropped by its rival.
			if _, last := latest(had); slices.Equal(tagsOf(last), tags) {
				return
			}
		}
		changes = drops(changes, had)
		for _, t := range tags {
			if sides[t] == nil {
				changes = append(changes, change{record: record{Tagged{u.object, t}, stamp, unplaced}})
			}
			for _, side := range sides[t] {
				changes = append(changes, change{record: record{Tagged{u.object, t}, stamp, side}})
			}
		}
	})
	return changes
}

// commit makes changes, in which those of one object are together.
func (x *Index) commit(ctx context.Context, changes []change, stamp uint64) error {
	if len(changes) == 0 {
		return nil
	}
	m, err := x.place(ctx, changes)
	if err != nil {
		return err
	}

	// In order of key, one term finds in a store's cache much of what the last one used.
	terms := make([]rangetable.Op, 0, 2*m.Copies*len(changes))
	eachTerm(changes, m.Copies, func(key []byte, drop bool) {
		terms = append(terms, rangetable.Op{Key: bytes.Clone(key), Delete: drop})
	})
	slices.SortFunc(terms, func(a, b rangetable.Op) int { return bytes.Compare(a.Key, b.Key) })

	// Within one region everything can change at once, and nothing needs a mark.
	if len(m.Regions) == 1 && !m.Trees {
		var all batches
		for _, c := range changes {
			all.add(c.key(), c.drop)
		}
		for _, term := range terms {
			all.add(term.Key, term.Delete)
		}
		if len(all.list) == 1 {
			if err := x.table.Apply(ctx, all.list[0], true); !errors.Is(err, ErrSpans) {
				return err
			}
		}
	}

	var mark, write, settle batches
	for i, c := range changes {
		if i > 0 && c.Object != changes[i-1].Object {
			write.pause()
		}
		write.add(c.key(), c.drop)
	}
	for _, term := range terms {
		key := markOf(term.Key, stamp)
		mark.add(key, false)
		if settle.add(key, true); term.Delete {
			settle.add(term.Key, true)
		} else {
			mark.add(term.Key, false)
		}
		mark.pause()
		settle.pause()
	}
	// Marks that stay behind slow searches down, so a caller who gives up does not stop this.
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	for _, ops := range slices.Concat(mark.list, write.list, settle.list) {
		if err := x.table.Apply(ctx, ops, false); err != nil {
			return err
		}
	}
	return nil
}

// batches cuts operations into as many as the table needs.
type batches struct {
	list [][]*pb.Op
	room int
}

func (b *batches) add(key []byte, drop bool) {
	size := rangetable.Op{Key: key}.Size()
	if b.room < size {
		b.list, b.room = append(b.list, nil), rangetable.MaxBatch
	}
	last := &b.list[len(b.list)-1]
	*last, b.room = append(*last, &pb.Op{Key: key, Delete: drop}), b.room-size
}

// pause says that a batch may end here. What comes before the next pause stays together if it is up to 3/4 of one.
func (b *batches) pause() {
	if b.room < rangetable.MaxBatch*3/4 {
		b.room = 0
	}
}

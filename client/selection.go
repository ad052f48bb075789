package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/record"
	"github.com/sluicedb/sluice/internal/vfs"
)

// A saved selection is a table whose keys are ids in decimal. Their value is a
// token that names the save, so that two at once cannot pass for one. One more
// key has that token too, and once all ids are there, where they came from.
var selectionMark = []byte("#selection")

const tokenPrefix = "save "

func newToken() string { return tokenPrefix + vfs.RandomName() }

var tokenLength = len(newToken())

func isToken(value string) bool {
	return len(value) == tokenLength && strings.HasPrefix(value, tokenPrefix)
}

func parseMark(mark []byte) (token string, complete bool) {
	token, _, complete = strings.Cut(string(mark), ": ")
	return token, complete
}

// Save keeps the ids of the rows that a query chooses as the keys of a new
// table, and returns how many rows had one. With replace set, the table may be
// an earlier selection.
func (t Table) Save(ctx context.Context, q Query, replace bool) (rows int64, _ Stats, err error) {
	if q.Partial {
		return 0, Stats{}, fault.Invalid.Errorf("a partial answer cannot be saved, since it would later pass for a whole one")
	}
	epochs, err := t.client.EpochsOf(ctx, q)
	if err != nil {
		return 0, Stats{}, err
	}
	id := ""
	for _, e := range epochs {
		if e.ID == "" || id != "" && e.ID != id {
			return 0, Stats{}, fault.Invalid.Errorf("a selection is of ids, but the epochs of %s do not all have the same id column; see epoch %d", e.Dataset, e.Epoch)
		}
		id = e.ID
	}
	q.Columns = []string{id}
	result, err := t.client.Query(ctx, q)
	if err != nil {
		return 0, Stats{}, err
	}
	defer result.Close()
	token := newToken()
	if err := t.beginSelection(ctx, token, replace); err != nil {
		return 0, Stats{}, err
	}
	var ops []Op
	for batch, err := range result.Batches() {
		b := record.Batch{Schema: result.schema, Data: batch.Data}
		for row := range b.Len() {
			if v := b.Value(row, 0); v != nil {
				ops = append(ops, Op{Key: fmt.Append(nil, v), Value: []byte(token)})
			}
		}
		if err == nil {
			err = t.Load(ctx, ops...)
		}
		if err != nil {
			return 0, Stats{}, err
		}
		rows, ops = rows+int64(len(ops)), ops[:0]
	}
	if mark, _, err := t.Get(ctx, selectionMark); string(mark) != token {
		return 0, Stats{}, cmp.Or(err, fault.Aborted.Errorf("selection %s was dropped or saved by someone else meanwhile", t.name))
	}
	return rows, result.Stats(), t.Put(ctx, selectionMark, fmt.Appendf(nil, "%s: %d rows of %s", token, rows, q.Dataset))
}

func (t Table) beginSelection(ctx context.Context, token string, replace bool) error {
	mark, isSelection, err := t.Get(ctx, selectionMark)
	switch _, complete := parseMark(mark); {
	case errors.Is(err, ErrNotFound):
		err = nil
	case err != nil:
	case !isSelection:
		// A save that was cut short at once leaves a table without keys.
		for _, err = range t.Scan(ctx, Scan{Limit: 1}) {
			if err == nil {
				err = fault.Conflict.Errorf("table %s exists and is not a selection", t.name)
			}
		}
	case complete && !replace:
		err = fault.Exists.Errorf("selection %s exists already", t.name)
	default:
		err = t.Drop(ctx)
	}
	if err != nil {
		return err
	}
	return t.Put(ctx, selectionMark, []byte(token))
}

// IDs returns the keys of a table as ids for [Track]. It fails if the table
// comes from a [Table.Save] that did not finish, or has a key that is no id.
func (t Table) IDs(ctx context.Context) (ids []ID, err error) {
	token, marked := "", false
	for p, err := range t.Scan(ctx, Scan{}) {
		if err != nil {
			return nil, err
		}
		if string(p.Key) == string(selectionMark) {
			if token, marked = parseMark(p.Value); !marked {
				break
			}
			continue
		}
		if value := string(p.Value); value != token && isToken(value) {
			marked, ids = false, nil
			break
		}
		id, err := ParseID(string(p.Key))
		if err != nil {
			return nil, fmt.Errorf("table %s is not a selection: %w", t.name, err)
		}
		ids = append(ids, id)
	}
	// The mark sorts before every id.
	if !marked && ids == nil {
		return nil, fault.Conflict.Errorf("selection %s was not saved completely; save it again", t.name)
	}
	return ids, nil
}

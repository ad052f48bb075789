package catalog

import (
	"context"

	"github.com/sluicedb/sluice/internal/envelope"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// Table is the region map of a table, and remembers what it was read from.
type Table struct {
	*peerpb.RegionMap
	raw []byte
}

func tableKey(name string) string { return "tables/" + name }

// LockTable takes the lock under which a table's map is changed.
func (c Catalog) LockTable(ctx context.Context, name string) (unlock func(), err error) {
	return c.Lock(ctx, tableKey(name))
}

// Tables lists the tables that may have maps.
func (c Catalog) Tables(ctx context.Context) ([]string, error) { return c.List(ctx, "tables") }

// Table reads a map, which has no regions if there is no such table.
func (c Catalog) Table(ctx context.Context, name string) (*Table, error) {
	t := &Table{RegionMap: &peerpb.RegionMap{Table: name}}
	var err error
	if t.raw, err = c.Get(ctx, tableKey(name)); err != nil || t.raw == nil {
		return t, err
	}
	return t, envelope.Unmarshal(envelope.Table, "catalog entry "+tableKey(name), t.raw, t.RegionMap)
}

// PutTable stores a changed map, unless someone else has changed it too.
func (c Catalog) PutTable(ctx context.Context, t *Table) (err error) {
	var raw []byte
	if len(t.Regions)+len(t.Spare) > 0 {
		if raw, err = envelope.Marshal(envelope.Table, t.RegionMap); err != nil {
			return err
		}
	}
	if err = c.Swap(ctx, tableKey(t.Table), t.raw, raw); err == nil {
		t.raw = raw
	}
	return err
}

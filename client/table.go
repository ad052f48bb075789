package client

import (
	"context"
	"iter"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/rangetable"
	"github.com/sluicedb/sluice/internal/wire"
)

// Table is a mutable map of bytes, ordered by key, for notes and derived results.
// Its first write creates it. A key has 1 to 4096 bytes, and a value at most 4 MiB.
//
// A write that returns nil is synced. One that fails may yet have taken effect,
// unless the error is [ErrInvalid] or [ErrConflict]. Calls wait out the failover
// of a store. With [Open], the first process to write a table keeps others from
// writing it until it closes its Client.
type Table struct {
	client *Client
	name   string
}

// Table names a table, by the rules for datasets. It need not exist.
func (c *Client) Table(name string) Table { return Table{c, name} }

func (c *Client) tables(ctx context.Context) (pb.TableServiceClient, error) {
	conn, err := c.conn(ctx, cluster.Query, 0)
	return pb.NewTableServiceClient(conn), err
}

// Op sets or deletes a key.
type Op struct {
	Key, Value []byte
	Delete     bool
}

// Put sets a key.
func (t Table) Put(ctx context.Context, key, value []byte) error {
	return t.Apply(ctx, Op{Key: key, Value: value})
}

// Delete removes a key, if it is there.
func (t Table) Delete(ctx context.Context, key []byte) error {
	return t.Apply(ctx, Op{Key: key, Delete: true})
}

// Apply makes up to 8 MiB of operations take effect all together or not at all.
// A table is split into regions as it grows past 64 MiB, and keys that are not
// all in one are refused with [ErrConflict].
func (t Table) Apply(ctx context.Context, ops ...Op) error { return t.write(ctx, ops, true) }

// Load applies any number of operations in order, but not atomically.
func (t Table) Load(ctx context.Context, ops ...Op) error {
	for _, op := range ops {
		if err := rangetable.Check(rangetable.Op(op)); err != nil {
			return err
		}
	}
	for {
		n, size := 0, 0
		for ; n < len(ops) && size < rangetable.MaxBatch/4; n++ {
			size += rangetable.Op(ops[n]).Size()
		}
		if err := t.write(ctx, ops[:n], false); err != nil || n == len(ops) {
			return err
		}
		ops = ops[n:]
	}
}

func (t Table) write(ctx context.Context, ops []Op, atomic bool) error {
	req, messages := &pb.ApplyRequest{Table: t.name, Atomic: atomic, Ops: make([]*pb.Op, len(ops))}, make([]pb.Op, len(ops))
	for i, op := range ops {
		req.Ops[i] = &messages[i]
		if messages[i].Key, messages[i].Delete = op.Key, op.Delete; !op.Delete {
			messages[i].Value = op.Value
		}
	}
	// Checked here too, since a message that is far too large would never be read.
	if err := rangetable.Check(wire.Ops(req.Ops)...); err != nil {
		return err
	}
	service, err := t.client.tables(ctx)
	if err == nil {
		_, err = service.Apply(ctx, req)
	}
	return err
}

// Get returns a key's value and whether it has one. [ErrNotFound] is for a missing table.
func (t Table) Get(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	service, err := t.client.tables(ctx)
	if err != nil {
		return nil, false, err
	}
	resp, err := service.Get(ctx, &pb.GetRequest{Table: t.name, Key: key})
	return resp.GetValue(), resp.GetFound(), err
}

// Scan chooses keys of a table. The zero value is all of them.
type Scan struct {
	// From and To are both inclusive; an empty one leaves that end open.
	From, To []byte
	Prefix   []byte
	// Limit is the most pairs; 0 is no limit.
	Limit int64
}

// Pair is a key and its value.
type Pair struct{ Key, Value []byte }

// Scan yields pairs in order of key, which the caller may keep. It sees each
// region as it was at one moment, or the rest of one that fails over at a later
// moment. An error is the last thing yielded.
func (t Table) Scan(ctx context.Context, s Scan) iter.Seq2[Pair, error] {
	req := &pb.ScanRequest{Table: t.name, From: s.From, To: s.To, Prefix: s.Prefix, Limit: s.Limit}
	lists := streamed(ctx, t.client.tables, pb.TableServiceClient.Scan, req, (*pb.ScanResponse).GetPairs)
	return flattened(lists, func(p *pb.Pair) Pair { return Pair{p.Key, p.Value} })
}

// Drop deletes the table.
func (t Table) Drop(ctx context.Context) error {
	service, err := t.client.tables(ctx)
	if err == nil {
		_, err = service.DropTable(ctx, &pb.DropTableRequest{Table: t.name})
	}
	return err
}

// TableInfo describes a table.
type TableInfo struct {
	Name    string `json:"name"`
	Regions int    `json:"regions"`
	// VolumeCount is the number of data directories that the regions are spread over.
	VolumeCount int `json:"volume_count"`
	// Replicas is the fewest copies that any region has in sync and with a live store.
	Replicas int `json:"replicas"`
	// WantedReplicas is how many each should have.
	WantedReplicas int `json:"wanted_replicas"`
	// Ack is the mode of acknowledgement: "last-write" or "last-flush".
	Ack string `json:"ack"`
	// Copies says where each region is kept, in order of key.
	Copies []RegionCopies `json:"copies"`
}

// RegionCopies names the volumes that have a region.
type RegionCopies struct {
	Region  string `json:"region"`
	Primary string `json:"primary"`
	// Backups are in sync, and those Joining must catch up first.
	Backups []string `json:"backups"`
	Joining []string `json:"joining"`
}

// Tables lists the tables in order of name.
func (c *Client) Tables(ctx context.Context) ([]TableInfo, error) {
	service, err := c.tables(ctx)
	if err != nil {
		return nil, err
	}
	resp, err := service.ListTables(ctx, &pb.ListTablesRequest{})
	tables := []TableInfo{}
	for _, t := range resp.GetTables() {
		info := TableInfo{Name: t.Name, Regions: int(t.Regions), VolumeCount: int(t.VolumeCount), Replicas: int(t.Replicas), WantedReplicas: int(t.WantedReplicas), Ack: t.Ack}
		for _, r := range t.Copies {
			info.Copies = append(info.Copies, RegionCopies{r.Region, r.Primary, append([]string{}, r.Backups...), append([]string{}, r.Joining...)})
		}
		tables = append(tables, info)
	}
	return tables, err
}

// RegionVerdict is the state of one region of a table.
type RegionVerdict struct {
	Region string `json:"region"`
	// Replicas is the number of copies that were read, and Bytes their size together.
	Replicas int   `json:"replicas"`
	Bytes    int64 `json:"bytes"`
	// Behind is how many more are away or catching up.
	Behind int `json:"behind"`
	// Problems says what is wrong now, and Repaired what was.
	Problems []string `json:"problems"`
	Repaired []string `json:"repaired"`
}

// Verify reads every copy of the table while it is in use, and yields a verdict for each region.
func (t Table) Verify(ctx context.Context) iter.Seq2[RegionVerdict, error] {
	return t.verify(ctx, &pb.VerifyTableRequest{Table: t.name})
}

// Repair is Verify, but mends damaged copies from the others.
func (t Table) Repair(ctx context.Context) iter.Seq2[RegionVerdict, error] {
	return t.verify(ctx, &pb.VerifyTableRequest{Table: t.name, Repair: true})
}

func (t Table) verify(ctx context.Context, req *pb.VerifyTableRequest) iter.Seq2[RegionVerdict, error] {
	return streamed(ctx, t.client.tables, pb.TableServiceClient.VerifyTable, req, func(v *pb.VerifyTableResponse) RegionVerdict {
		return RegionVerdict{v.Region, int(v.Replicas), v.Bytes, int(v.Behind), append([]string{}, v.Problems...), append([]string{}, v.Repaired...)}
	})
}

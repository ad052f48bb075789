package sim_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/services/internal/sim"
)

// tableUser makes the calls of a client on table "t".
type tableUser struct{ user }

var tablesDir = path.Join(sim.Dir, "_tables")

func (u tableUser) tables() pb.TableServiceClient {
	return pb.NewTableServiceClient(u.of(cluster.Query, 0))
}

// ballast returns new keys, with values that are small, medium and large.
func ballast(r *rand.Rand, n int) (ops []*pb.Op) {
	for range n {
		key := fmt.Sprintf("%c%016x", 'a'+r.IntN(26), r.Uint64())
		ops = append(ops, &pb.Op{Key: []byte(key), Value: []byte(strings.Repeat(key, []int{2, 55, 55, 150}[r.IntN(4)]))})
	}
	return ops
}

func keep(pairs map[string]string, ops []*pb.Op) {
	for _, op := range ops {
		pairs[string(op.Key)] = string(op.Value)
	}
}

func (u tableUser) apply(ops ...*pb.Op) error {
	return within(func(ctx context.Context) error {
		_, err := u.tables().Apply(ctx, &pb.ApplyRequest{Table: "t", Ops: ops})
		return err
	})
}

func (u tableUser) get(key string) (value []byte, err error) {
	err = within(func(ctx context.Context) error {
		resp, err := u.tables().Get(ctx, &pb.GetRequest{Table: "t", Key: []byte(key)})
		value = resp.GetValue()
		return err
	})
	return value, err
}

func (u tableUser) drop() error {
	return within(func(ctx context.Context) error {
		_, err := u.tables().DropTable(ctx, &pb.DropTableRequest{Table: "t"})
		return err
	})
}

// scan calls meanwhile, unless it is nil, after each message.
func (u tableUser) scan(meanwhile func()) (map[string]string, error) {
	pairs, last := map[string]string{}, ""
	return pairs, all(func(ctx context.Context) (pb.TableService_ScanClient, error) {
		return u.tables().Scan(ctx, &pb.ScanRequest{Table: "t"})
	}, func(m *pb.ScanResponse) {
		for _, p := range m.Pairs {
			if string(p.Key) <= last {
				panic(fmt.Sprintf("a scan gave %q after %q", p.Key, last))
			}
			last = string(p.Key)
			pairs[last] = string(p.Value)
		}
		if meanwhile != nil {
			meanwhile()
		}
	})
}

func (u tableUser) wantPairs(t *testing.T, want map[string]string, noOthers bool) {
	t.Helper()
	got, err := u.scan(nil)
	ok(t, err)
	for key, value := range want {
		if got[key] != value {
			t.Fatalf("%s is %.40q, want %.40q", key, got[key], value)
		}
	}
	if noOthers && len(got) != len(want) {
		t.Fatalf("the table has %d keys, want %d", len(got), len(want))
	}
}

func (u tableUser) regions() (regions []*peerpb.Region, err error) {
	err = within(func(ctx context.Context) error {
		resp, err := peerpb.NewRegionMapServiceClient(u.of(cluster.Reneg, 0)).GetMap(ctx, &peerpb.GetMapRequest{Table: "t"})
		regions = resp.GetMap().GetRegions()
		return err
	})
	return regions, err
}

// storeOf returns nil if no live store has a volume.
func (u tableUser) storeOf(volume string) *sim.Node {
	for _, n := range u.Live(cluster.Store) {
		if n.Volume == volume {
			return n
		}
	}
	return nil
}

func (u tableUser) verifyTable(repair bool) (problems, repaired []string, err error) {
	err = all(func(ctx context.Context) (pb.TableService_VerifyTableClient, error) {
		return u.tables().VerifyTable(ctx, &pb.VerifyTableRequest{Table: "t", Repair: repair})
	}, func(m *pb.VerifyTableResponse) {
		problems, repaired = append(problems, m.Problems...), append(repaired, m.Repaired...)
	})
	return problems, repaired, err
}

// whole says what keeps the table from having so many sound copies (0 for as many
// as are wanted) on live stores, with nothing else left on those.
func (u tableUser) whole(copies int) error {
	if problems, _, err := u.verifyTable(false); err != nil || problems != nil {
		return fmt.Errorf("verifying gave %q and error %w", problems, err)
	}
	if copies == 0 {
		list, err := u.tables().ListTables(context.Background(), &pb.ListTablesRequest{})
		if err != nil {
			return err
		}
		copies = int(list.Tables[0].WantedReplicas)
	}
	regions, err := u.regions()
	if err != nil {
		return err
	}
	for _, r := range regions {
		if inSync := wire.InSync(r); len(inSync) != copies || r.Joining != nil || slices.ContainsFunc(inSync, func(id string) bool { return u.storeOf(id) == nil }) {
			return fmt.Errorf("want %d copies of %v", copies, r)
		}
	}
	return u.tidy(regions)
}

// tidy fails if a live store has files of other regions than these, or of one that is not for it.
func (u tableUser) tidy(regions []*peerpb.Region) error {
	for _, n := range u.Live(cluster.Store) {
		for name := range n.Disk.Tree(tablesDir) {
			if name[0] != '.' && (path.Ext(name) == ".part" || !slices.ContainsFunc(regions, func(r *peerpb.Region) bool {
				return strings.HasPrefix(name, r.Id) && slices.Contains(wire.InSync(r), n.Volume)
			})) {
				return fmt.Errorf("%s still has %s", n.Addr, name)
			}
		}
	}
	return nil
}

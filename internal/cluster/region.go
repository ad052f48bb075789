package cluster

import (
	"context"
	"errors"
	"hash/crc32"
	"slices"
	"time"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// RegionError says that a region's primary is unavailable, which a failover may mend.
type RegionError struct {
	Region *peerpb.Region
	Err    error
}

func (e *RegionError) Error() string { return e.Err.Error() }
func (e *RegionError) Unwrap() error { return e.Err }

// AskOwner is AskCopy for a region's primary.
func AskOwner(ctx context.Context, n Network, r *peerpb.Region, ask func(context.Context, peerpb.RegionServiceClient) error) error {
	return AskOwnerConn(ctx, n, r, asRegions(ask))
}

// AskOwnerConn is AskOwner for any service of the store.
func AskOwnerConn(ctx context.Context, n Network, r *peerpb.Region, ask func(context.Context, grpc.ClientConnInterface) error) error {
	err := askVolume(ctx, n, r, r.Volume, ask)
	if errors.Is(err, fault.Unavailable) {
		return &RegionError{r, err}
	}
	return err
}

// AskCopy makes a call about the copy of a region on a volume. Of the stores that
// share that directory all ask the same one first, and go on to the others if that
// one finds it locked. ask's context ends if gossip gives the store up.
func AskCopy(ctx context.Context, n Network, r *peerpb.Region, volume string, ask func(context.Context, peerpb.RegionServiceClient) error) error {
	return askVolume(ctx, n, r, volume, asRegions(ask))
}

func asRegions(ask func(context.Context, peerpb.RegionServiceClient) error) func(context.Context, grpc.ClientConnInterface) error {
	return func(ctx context.Context, conn grpc.ClientConnInterface) error {
		return ask(ctx, peerpb.NewRegionServiceClient(conn))
	}
}

func askVolume(ctx context.Context, n Network, r *peerpb.Region, volume string, ask func(context.Context, grpc.ClientConnInterface) error) error {
	addrs, err := storesOf(n, volume)
	for i := range addrs {
		addr := addrs[(int(crc32.ChecksumIEEE([]byte(r.Id)))+i)%len(addrs)]
		if err = whileMember(ctx, n, Store, addr, func(ctx context.Context) error { return ask(ctx, n.Data(addr)) }); !errors.Is(err, fault.Conflict) {
			break
		}
	}
	return err
}

// Serves reports whether a live store has a volume.
func Serves(n Network, volume string) bool {
	_, err := storesOf(n, volume)
	return err == nil
}

// AskMaps is Patiently for region maps. ask's context ends if another reneg daemon comes to lead.
func AskMaps(ctx context.Context, n Network, ask func(context.Context, peerpb.RegionMapServiceClient) error) error {
	return Patiently(ctx, n, func(grpc.ClientConnInterface) error {
		leaders := n.Members(Reneg)
		if len(leaders) == 0 {
			return fault.Unavailable.Errorf("no reneg daemon is alive and leading")
		}
		addr := leaders[0].Addr
		return whileMember(ctx, n, Reneg, addr, func(ctx context.Context) error { return ask(ctx, peerpb.NewRegionMapServiceClient(n.Control(addr))) })
	})
}

// whileMember cuts a call short when its daemon is gone. One that is paused or
// cut off would else hold it until the connection's keepalive fails.
func whileMember(ctx context.Context, n Network, role, addr string, call func(context.Context) error) error {
	if addr == n.Self() {
		return call(ctx)
	}
	const every = 200 * time.Millisecond
	watched, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(every, func() {
		defer cancel()
		for watched.Err() == nil && slices.ContainsFunc(n.Members(role), func(m Member) bool { return m.Addr == addr }) {
			select {
			case <-watched.Done():
			case <-time.After(every):
			}
		}
	}).Stop()
	err := call(watched)
	if err != nil && watched.Err() != nil && ctx.Err() == nil {
		return fault.Unavailable.Errorf("the %s daemon at %s is gone", role, addr)
	}
	return err
}

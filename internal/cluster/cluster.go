// Package cluster is what a daemon knows of the others, whether it learns it
// by gossip or shares a process with them.
package cluster

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// The roles.
const (
	Shuffle = "shuffle"
	Reneg   = "reneg"
	Store   = "store"
	Query   = "query"
)

// Member is a live daemon.
type Member struct {
	Addr string
	// Volume identifies a store's data directory. Stores that share a directory
	// can each read what the others wrote. An embedded store leaves it empty
	// and is asked for every volume.
	Volume string
	// Zone names what stores may fail together, such as a rack.
	Zone string
	// Full says that a store's disk has run out of room.
	Full bool
	// Started tells one life of a daemon from the next.
	Started int64
}

// Network reaches other daemons.
type Network interface {
	// Self is this process's address.
	Self() string
	// Members returns the live daemons of a role in order of address. Of the
	// reneg daemons it returns only the one that leads.
	Members(role string) []Member
	// Control and Data are separate connections, so that a full data pipe never
	// delays a renegotiation.
	Control(addr string) grpc.ClientConnInterface
	Data(addr string) grpc.ClientConnInterface
}

// RenegOf returns a client of the reneg daemon.
func RenegOf(n Network) (peerpb.RenegServiceClient, error) {
	conn, err := RenegConn(n)
	return peerpb.NewRenegServiceClient(conn), err
}

// RenegConn returns the connection to the reneg daemon.
func RenegConn(n Network) (grpc.ClientConnInterface, error) {
	switch members := n.Members(Reneg); len(members) {
	case 0:
		return nil, fault.Unavailable.Errorf("no reneg daemon is alive and leading")
	case 1:
		return n.Control(members[0].Addr), nil
	default:
		return nil, fault.Unavailable.Errorf("reneg daemons run at both %s and %s; a cluster has one", members[0].Addr, members[1].Addr)
	}
}

// StoreOf returns the address of a store that has a volume. Different turns
// spread the work over those that share it.
func StoreOf(n Network, volume string, turn int) (string, error) {
	addrs, err := storesOf(n, volume)
	if err != nil {
		return "", err
	}
	return addrs[turn%len(addrs)], nil
}

func storesOf(n Network, volume string) (addrs []string, err error) {
	for _, m := range n.Members(Store) {
		if m.Volume == volume || m.Volume == "" {
			addrs = append(addrs, m.Addr)
		}
	}
	if len(addrs) == 0 {
		return nil, fault.Unavailable.Errorf("no live store has the data directory with identity %s", volume)
	}
	return addrs, nil
}

// electionTime is ample for the reneg daemons to choose a leader, and for gossip to say so.
const electionTime = 15 * time.Second

// Patiently makes a call to the leading reneg daemon, and again for a while if
// there is none. ask must be safe to repeat.
func Patiently(ctx context.Context, n Network, ask func(grpc.ClientConnInterface) error) error {
	for deadline := time.Now().Add(electionTime); ; {
		conn, err := RenegConn(n)
		if err == nil {
			err = ask(conn)
		}
		if !errors.Is(err, fault.Unavailable) || n.Self() == "" || time.Now().After(deadline) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(100 * time.Millisecond):
		}
	}
}

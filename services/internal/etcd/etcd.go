// Package etcd keeps the catalog in etcd, embedded or the user's own, and elects
// the reneg daemon that may use it.
//
//	PREFIX/version      the version of these keys, in decimal
//	PREFIX/id           names the catalog
//	PREFIX/term         the number of the latest term
//	PREFIX/leader       who leads, under that daemon's lease
//	PREFIX/catalog/KEY  the catalog's keys
//
// Every read and write of a term is a transaction on the revision of the leader
// key, so a leader that was deposed without knowing it can do nothing.
package etcd

import (
	"context"
	"log/slog"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// maxValue is far above a catalog entry. The user's own etcd has a limit of its own, by default 1.5 MiB.
const maxValue = 8 << 20

// Store is one daemon's way to etcd.
type Store struct {
	client *clientv3.Client
	prefix string
	log    *slog.Logger
	// name is what this daemon writes in the leader key.
	name string
	// member is nil for the user's own etcd.
	member *member
	// held is the revision of the leader key in this daemon's last term, or 0 before its first.
	held int64
}

func (s *Store) key(name string) string { return s.prefix + "/" + name }

// alone reports whether no other daemon can lead. It then needs no lease, which a stall could cost it.
func (s *Store) alone() bool { return s.member != nil && len(s.member.peers) == 0 }

// Stopped is closed if the embedded member stops by itself.
func (s *Store) Stopped() <-chan struct{} {
	if s.member == nil {
		return nil
	}
	return s.member.server.StopNotify()
}

// Close follows the end of the last term.
func (s *Store) Close() {
	_ = s.client.Close() // reports only that its context is cancelled
	if s.member != nil {
		s.member.close()
	}
}

// pause reports false if ctx ended first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

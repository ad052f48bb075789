package storesvc

import (
	"cmp"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/daemon"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/storesvc/internal/terms"
)

// startTags is called once s.regions is set, and stop before that is closed.
func (s *server) startTags(c daemon.StoreConfig, r grpc.ServiceRegistrar) (stop func()) {
	memory := cmp.Or(c.Memory, defaultMemory) / 4
	// An embedded store seldom lives to search twice, and does not see what other processes write.
	if c.Network.Self() == "" {
		memory = 0
	}
	server := terms.New(s.regions, memory)
	s.regions.Watch(server.Wrote)
	peerpb.RegisterTermServiceServer(r, server)
	return server.Close
}

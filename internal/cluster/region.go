package cluster

import (
	"errors"
	"hash/crc32"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
)

// AskOwner makes a call about a region. Of the stores that share its directory
// all ask the same one first, and go on to the others if that one finds it locked.
func AskOwner(n Network, r *peerpb.Region, ask func(peerpb.RegionServiceClient) error) error {
	addrs, err := storesOf(n, r.Volume)
	for i := range addrs {
		addr := addrs[(int(crc32.ChecksumIEEE([]byte(r.Id)))+i)%len(addrs)]
		if err = ask(peerpb.NewRegionServiceClient(n.Data(addr))); !errors.Is(err, fault.Conflict) {
			break
		}
	}
	return err
}

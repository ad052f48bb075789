package succession

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/wire"
)

// Finding is the descriptor of a copy, and where that is.
type Finding struct {
	Volume string
	Region *peerpb.Region
}

// leap takes terms and revisions past any that the lost catalog gave out and no descriptor shows.
const leap = 1 << 10

// Recover rebuilds the regions of one table from the descriptors of their copies.
// It fails if part of the table is missing, and warns where part may be.
func Recover(found []Finding) (regions []*peerpb.Region, warnings []string, err error) {
	born := slices.MaxFunc(found, func(a, b Finding) int { return cmp.Compare(a.Region.Born, b.Region.Born) }).Region.Born
	latest, volumes := map[string]*peerpb.Region{}, map[string][]string{}
	for _, f := range found {
		if r := f.Region; r.Born == born { // the others are left from a table that was dropped
			if volumes[r.Id] = append(volumes[r.Id], f.Volume); latest[r.Id] == nil || r.Revision > latest[r.Id].Revision {
				latest[r.Id] = r
			}
		}
	}
	// A split was committed if either of its halves says so.
	listed := map[string]bool{}
	for id, r := range latest {
		listed[id] = listed[id] || r.Parent == ""
		listed[r.Next] = true
	}
	for _, id := range slices.Sorted(maps.Keys(latest)) {
		if listed[id] {
			regions = append(regions, proto.CloneOf(latest[id]))
		}
	}
	slices.SortFunc(regions, func(a, b *peerpb.Region) int { return bytes.Compare(a.Start, b.Start) })
	if err := join(regions); err != nil {
		return nil, nil, err
	}
	for _, r := range regions {
		here := func(id string) bool { return slices.Contains(volumes[r.Id], id) }
		inSync := wire.InSync(r)
		kept := slices.DeleteFunc(slices.Clone(inSync), func(id string) bool { return !here(id) })
		if len(kept) == 0 {
			return nil, nil, fmt.Errorf("region %s is up to date only on the volumes %v, which no live store has", r.Id, inSync)
		}
		if absent := slices.DeleteFunc(inSync, here); len(absent) > 0 {
			warnings = append(warnings, fmt.Sprintf("region %s was also on the volumes %v, which no live store has; it lacks any writes that those took alone", r.Id, absent))
		}
		r.Volume, r.Backups, r.Retired = kept[0], kept[1:], nil
		r.Joining = slices.DeleteFunc(slices.Clone(volumes[r.Id]), func(id string) bool { return slices.Contains(kept, id) })
		r.Parent, r.Term, r.Revision = "", r.Term+leap, r.Revision+leap
	}
	return regions, warnings, nil
}

// join ends each region where the next starts, which a descriptor may not know yet.
func join(regions []*peerpb.Region) error {
	if len(regions) == 0 || len(regions[0].Start) > 0 {
		return fmt.Errorf("no live store has the region of its first keys")
	}
	for i, r := range regions {
		last := i+1 == len(regions)
		if len(r.End) > 0 && (last || bytes.Compare(r.End, regions[i+1].Start) < 0) {
			return fmt.Errorf("no live store has region %s, of the keys from %.40q", r.Next, r.End)
		}
		if !last {
			r.End, r.Next = regions[i+1].Start, regions[i+1].Id
		}
	}
	return nil
}

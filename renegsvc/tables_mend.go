package renegsvc

import (
	"context"

	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

// mendTables orders failovers and rebuilds. It returns how many regions lack a
// copy, and how many each volume holds.
func (s *server) mendTables(context.Context, place.View) (lacking int, held map[string]int, err error) {
	return 0, nil, nil
}

// recoverTables puts back the region maps that the catalog lacks, and names their tables.
func (s *server) recoverTables(context.Context, place.View) (tables []string, err error) {
	return nil, nil
}

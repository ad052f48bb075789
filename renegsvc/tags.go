package renegsvc

import "context"

// untag is called, with the epoch's lock held, once the catalog says that an
// epoch is removed or replaced.
func (s *server) untag(_ context.Context, dataset string, epoch int64) error { return nil }

package capture

import "context"

// index is the indexer's process.
func index(ctx context.Context, c Config) error {
	keeper := newLink(inherited(0, "keeper"))
	events := make(chan []event, 64)
	go func() {
		defer close(events)
		for {
			var batch []event
			if keeper.Decode(&batch) != nil {
				return
			}
			events <- batch
		}
	}()
	x := newIndexer(c, spool{inherited(1, "the buffer"), inherited(2, "the buffer's overflow")}, func(r report) { _ = keeper.Encode(r) })
	if err := x.run(ctx, events); err != nil {
		x.send(report{Failure: err.Error()})
	} else {
		x.send(report{Done: true})
	}
	return nil
}

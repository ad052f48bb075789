package querysvc

import (
	"context"

	"google.golang.org/grpc"

	"github.com/sluicedb/sluice/internal/peerpb"
)

// tags is the TagService.
type tags struct{}

func startTags(Config, *server, *tables, grpc.ServiceRegistrar) *tags { return new(tags) }

// choose keeps those of a dataset's epochs, at least one, that match all patterns.
func (*tags) choose(_ context.Context, epochs []*peerpb.Epoch, patterns []string) ([]*peerpb.Epoch, error) {
	return epochs, nil
}

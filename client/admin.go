package client

import (
	"context"
	"iter"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
)

func (c *Client) admin(ctx context.Context) (pb.AdminServiceClient, error) {
	conn, err := c.conn(ctx, cluster.Reneg, 0)
	return pb.NewAdminServiceClient(conn), err
}

// DrainProgress counts what a store that is being drained still has.
type DrainProgress struct {
	Volume  string `json:"volume"`
	Epochs  int64  `json:"epochs"`
	Regions int64  `json:"regions"`
	// Problem says why copying has failed lately, if it has. It is tried again.
	Problem string `json:"problem,omitempty"`
}

// Drain moves every copy off a store, named by its address or its volume, and
// yields what is left until that is nothing. The store takes no new data from
// then on, and the moving goes on even if the caller stops waiting.
func (c *Client) Drain(ctx context.Context, store string) iter.Seq2[DrainProgress, error] {
	return c.drain(ctx, &pb.DrainRequest{Store: store})
}

// Undrain lets a store take new data again.
func (c *Client) Undrain(ctx context.Context, store string) (err error) {
	for _, err = range c.drain(ctx, &pb.DrainRequest{Store: store, Undo: true}) {
	}
	return err
}

// Forget drops the catalog's notes of what a dead, drained store would have to
// delete if it came back. Its directory must then be emptied before it is used again.
func (c *Client) Forget(ctx context.Context, volume string) error {
	service, err := c.admin(ctx)
	if err == nil {
		_, err = service.Forget(ctx, &pb.ForgetRequest{Volume: volume})
	}
	return err
}

func (c *Client) drain(ctx context.Context, req *pb.DrainRequest) iter.Seq2[DrainProgress, error] {
	return streamed(ctx, c.admin, pb.AdminServiceClient.Drain, req, func(m *pb.DrainResponse) DrainProgress {
		return DrainProgress{m.Volume, m.Epochs, m.Regions, m.Problem}
	})
}

// Recovery says what was put back into a catalog.
type Recovery struct {
	// Epochs counts them by dataset.
	Epochs map[string]int64 `json:"epochs"`
	Tables []string         `json:"tables"`
	// Problems has a line for each thing that could not be.
	Problems []string `json:"problems"`
}

// Recover rebuilds a lost or damaged catalog from the directories of the live
// stores. What the catalog knows is kept, so it can be repeated.
func (c *Client) Recover(ctx context.Context) (Recovery, error) {
	service, err := c.admin(ctx)
	if err != nil {
		return Recovery{}, err
	}
	resp, err := service.Recover(ctx, &pb.RecoverRequest{})
	return Recovery{resp.GetEpochs(), resp.GetTables(), resp.GetProblems()}, err
}

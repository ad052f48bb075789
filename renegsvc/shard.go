package renegsvc

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/tree"
)

// shard is the stream by which an epoch is held open at one store.
type shard struct {
	sending sync.Mutex
	stream  peerpb.StoreService_StageClient
	cancel  context.CancelFunc
	volume  string
	answers chan *peerpb.StageResponse // closed when the stream has ended
	err     error                      // why it did
}

func (e *epoch) openShards(garbage []*peerpb.Garbage) error {
	for _, addr := range e.stores {
		// Streams are closed, not cancelled, so that their end proves that the
		// store has stopped writing.
		ctx, cancel := context.WithCancel(context.Background())
		stream, err := peerpb.NewStoreServiceClient(e.server.Network.Control(addr)).Stage(ctx)
		if err != nil {
			cancel()
			return tree.Lost("a store", err)
		}
		sh := &shard{stream: stream, cancel: cancel, answers: make(chan *peerpb.StageResponse, 1)}
		e.shards = append(e.shards, sh)
		go sh.receive(e.abort)
	}
	var replaces []string
	for _, g := range garbage {
		replaces = append(replaces, g.Commit)
	}
	_, err := e.askShards(func(i int) *peerpb.StageRequest {
		open := &peerpb.StageRequest_Open{
			Commit: e.commit.Id, Spec: e.spec, Shard: int32(i), Stores: e.stores, Replaces: replaces, Root: e.server.Network.Self(),
			Backups: byVolume(e.backups[i]),
		}
		if e.reindex != nil {
			open.Reindex, open.Generation, open.Rate, open.Replaces = e.reindex[i], e.generation, e.rate, []string{e.commit.Id}
		}
		return &peerpb.StageRequest{Open: open}
	})
	return err
}

func (sh *shard) send(req *peerpb.StageRequest) {
	sh.sending.Lock()
	defer sh.sending.Unlock()
	_ = sh.stream.Send(req) // receive reports failures
}

func (sh *shard) receive(abort func(error)) {
	defer close(sh.answers)
	for {
		resp, err := sh.stream.Recv()
		if err != nil {
			if sh.err = tree.Lost("a store", err); !errors.Is(err, io.EOF) {
				abort(sh.err)
			}
			return
		}
		sh.volume = resp.Shard.GetVolume()
		sh.answers <- resp
	}
}

// askShards puts a request to every store and waits for all the answers.
func (e *epoch) askShards(request func(shard int) *peerpb.StageRequest) ([]*peerpb.StageResponse, error) {
	for i, sh := range e.shards {
		sh.send(request(i))
	}
	answers := make([]*peerpb.StageResponse, len(e.shards))
	for i, sh := range e.shards {
		var ok bool
		if answers[i], ok = <-sh.answers; !ok {
			return nil, sh.err
		}
	}
	return answers, nil
}

func (e *epoch) dismiss() {
	for _, sh := range e.shards {
		sh.sending.Lock()
		_ = sh.stream.CloseSend()
		sh.sending.Unlock()
	}
}

// closeShards lets the stores go, and returns the commit under each volume that may hold some of it.
func (e *epoch) closeShards() map[string][]string {
	e.dismiss()
	staged := map[string][]string{}
	for _, sh := range e.shards {
		for range sh.answers { // until the stream ends
		}
		sh.cancel()
		if sh.volume != "" {
			staged[sh.volume] = []string{e.commit.Id}
		}
	}
	for _, v := range slices.Concat(e.backups[:len(e.shards)]...) {
		staged[v.ID] = []string{e.commit.Id}
	}
	return staged
}

package renegsvc

import (
	"cmp"
	"context"
	"errors"
	"net"
	"slices"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/peerpb"
	"github.com/sluicedb/sluice/internal/trp"
	"github.com/sluicedb/sluice/internal/wire"
	"github.com/sluicedb/sluice/renegsvc/internal/place"
)

func (s *server) Join(stream peerpb.RenegService_JoinServer) error {
	req, err := stream.Recv()
	if err != nil {
		return err
	}
	if err := checkSpec(req.Spec, req.Rank); err != nil {
		return err
	}
	e, parent, err := s.admit(stream.Context(), req)
	if err != nil {
		return err
	}
	var end *peerpb.JoinRequest
	select {
	case <-e.staged:
		if err = stream.Send(&peerpb.JoinResponse{
			Commit: e.commit.Id, Spec: e.spec, Stores: e.stores, Nearest: nearest(e.stores, req.Shuffle, int(req.Rank)),
			Parent: cmp.Or(parent, s.Network.Self()), ParentIsRoot: parent == "",
		}); err == nil {
			end, err = stream.Recv()
		}
	case <-e.ctx.Done():
	}
	switch {
	case end.GetFinish() != nil:
		if e.finish(end.Finish.Rows) {
			return nil
		}
	case end.GetFailure() == nil:
		e.abort(fault.Aborted.Errorf("writer %d broke off: %v", req.Rank, err))
	case errors.Is(wire.ErrorOf(end.Failure), fault.Exhausted):
		e.abort(wire.ErrorOf(end.Failure))
	default:
		e.abort(fault.Aborted.Errorf("writer %d failed: %s", req.Rank, end.Failure.Text))
	}
	// By the time a writer hears of a failure, the epoch can be written again.
	<-e.done
	return e.err
}

// nearest returns the store in a shuffle's process, or else one on its host, or
// else any; ranks take turns among equals.
func nearest(stores []string, shuffle string, rank int) int32 {
	if i := slices.Index(stores, shuffle); i >= 0 {
		return int32(i)
	}
	var near []int32
	host, _, _ := net.SplitHostPort(shuffle)
	for i, addr := range stores {
		if other, _, _ := net.SplitHostPort(addr); other == host {
			near = append(near, int32(i))
		}
	}
	if near == nil {
		return int32(rank % len(stores))
	}
	return near[rank%len(near)]
}

// admit adds a writer to its epoch, opening that or waiting for a predecessor
// to be cleared away if need be. It returns the shuffle that the writer's
// shuffle reports to, or "" if that is the root.
func (s *server) admit(ctx context.Context, req *peerpb.JoinRequest) (*epoch, string, error) {
	for {
		view, err := s.stores(ctx)
		if err != nil {
			return nil, "", err
		}
		e, err := s.epochFor(req, view)
		if err != nil {
			return nil, "", err
		}
		if parent, err := e.admit(req); !errors.Is(err, errEnding) {
			return e, parent, err
		}
		select {
		case <-ctx.Done():
			return nil, "", ctx.Err()
		case <-e.done:
		}
	}
}

func (s *server) epochFor(req *peerpb.JoinRequest, view place.View) (*epoch, error) {
	spec := req.Spec
	name := epochName{spec.Dataset, spec.Epoch}
	s.mu.Lock()
	defer s.mu.Unlock()
	if spec.Attempt != "" && spec.Writers > 1 {
		for _, f := range s.failures {
			if f.name == name && f.attempt == spec.Attempt {
				return nil, f.err
			}
		}
	}
	if e := s.open[name]; e != nil {
		return e, nil
	}
	stores, backups, err := s.assign(view, int(spec.Replicas))
	switch {
	case s.ctx.Err() != nil:
		return nil, errClosing
	case err != nil:
		return nil, err
	case len(s.open) >= maxOpenEpochs:
		return nil, fault.Exhausted.Errorf("%d epochs are being written already, which is the limit", maxOpenEpochs)
	}
	e := newEpoch(s, withDefaults(spec, len(stores)), stores, backups)
	s.open[name] = e
	// The first writer is admitted before the epoch can fail, so that it hears why.
	e.first, e.firstParent = req, e.enter(req)
	s.running.Go(e.run)
	return e, nil
}

// retire forgets an epoch that has ended.
func (s *server) retire(e *epoch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	name := epochName{e.spec.Dataset, e.spec.Epoch}
	delete(s.open, name)
	delete(s.byCommit, e.commit.Id)
	// Latecomers to an epoch that exists find that out for themselves, and may ask to replace it.
	if e.err != nil && !errors.Is(e.err, fault.Exists) {
		s.failures = append(s.failures[max(0, len(s.failures)+1-keptFailures):], failure{name, e.commit.Id, e.spec.Attempt, e.err})
	}
}

var errEnding = errors.New("the epoch is ending")

func (e *epoch) admit(req *peerpb.JoinRequest) (parent string, err error) {
	if req == e.first {
		return e.firstParent, nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	differs := difference(e.spec, withDefaults(req.Spec, e.candidates))
	switch {
	case e.ctx.Err() != nil || e.finished == e.spec.Writers:
		return "", errEnding
	case req.Spec.Attempt != e.spec.Attempt && len(e.ranks) == int(e.finished):
		e.abort(fault.Aborted.Errorf("another attempt at the epoch began while this one was waiting for writers"))
		return "", errEnding
	case req.Spec.Attempt != e.spec.Attempt || e.spec.Writers == 1:
		return "", fault.Conflict.Errorf("%s is being written by someone else", e)
	case differs != "":
		err = fault.Invalid.Errorf("writer %d of %s disagrees with the others about `%s`", req.Rank, e, differs)
	case e.ranks[req.Rank]:
		err = fault.Invalid.Errorf("two writers of %s have rank %d", e, req.Rank)
	default:
		return e.enter(req), nil
	}
	// The others would wait in vain for the writer that this one was meant to be.
	e.abort(fault.Aborted.Errorf("%s", err))
	return "", err
}

func (e *epoch) enter(req *peerpb.JoinRequest) (parent string) {
	e.ranks[req.Rank] = true
	e.idle.Stop()
	place := slices.Index(e.shuffles, req.Shuffle)
	if place < 0 {
		place, e.shuffles = len(e.shuffles), append(e.shuffles, req.Shuffle)
	}
	if p := trp.ParentOf(place); p != trp.Parent {
		return e.shuffles[p]
	}
	return ""
}

// finish counts a writer's rows, and reports whether the epoch is still alive.
func (e *epoch) finish(rows int64) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.rows += rows
	e.finished++
	switch {
	case e.finished == e.spec.Writers:
		e.lanes[wire.RowLane].seal()
	case len(e.ranks) == int(e.finished):
		e.idle.Reset(e.server.IdleTimeout)
	}
	return e.ctx.Err() == nil || e.finished == e.spec.Writers
}

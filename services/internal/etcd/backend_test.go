package etcd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/goleak"

	"github.com/sluicedb/sluice/internal/catalog"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/vfs/vfstest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func want(t *testing.T, got, kind error, phrase string) {
	t.Helper()
	if !errors.Is(got, kind) || got != nil && !strings.Contains(got.Error(), phrase) {
		t.Fatalf("got %v, want %v with %q", got, kind, phrase)
	}
}

func single(t *testing.T, e Embedded) (s *Store, stop func()) {
	e.Log = slog.New(slog.DiscardHandler)
	opener := must(e.Prepare())
	s = must(opener.Open(t.Context()))
	stop = sync.OnceFunc(func() { s.Close(); opener.Close() })
	t.Cleanup(stop)
	return s, stop
}

func lead(t *testing.T, s *Store) *Term {
	for {
		if term, err := s.Campaign(t.Context()); term != nil {
			t.Cleanup(term.Resign)
			return term
		} else if err != nil {
			t.Log(err)
		}
	}
}

func TestKeysOfANewerVersionOrAnotherProgramAreRefused(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	lead(t, s).Resign()
	for value, phrase := range map[string]string{"2": "format version 2, and this build reads up to 1", "v1": "is not Sluice's"} {
		must(s.client.Put(t.Context(), s.key("version"), value))
		_, err := s.Campaign(t.Context())
		want(t, err, fault.Conflict, phrase)
	}
	must(s.client.Put(t.Context(), s.key("version"), "1"))
	if term := lead(t, s); term.Number != 2 {
		t.Errorf("the next term is %d, want 2", term.Number)
	}
}

func TestAgreesWithTheDirectory(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	ctx, random := t.Context(), rand.New(rand.NewPCG(1, 2))
	etcd, dir := lead(t, s), catalog.InDir(vfstest.New(), "/data")
	must(dir.ID(ctx))
	// These sort differently as names and as parts of keys.
	names := []string{"a", "a.b", "a-", "a0", "ab", "é"}
	name := func() string { return names[random.IntN(len(names))] }
	for i := range 600 {
		parent := "epochs/" + name()
		key := parent + "/" + name()
		old, value := must(dir.Get(ctx, key)), [][]byte{nil, fmt.Append(nil, i)}[random.IntN(2)]
		if got := must(etcd.Get(ctx, key)); !bytes.Equal(got, old) || (got == nil) != (old == nil) {
			t.Fatalf("%s is %q, want %q", key, got, old)
		}
		old = [][]byte{old, old, nil, []byte("stale")}[random.IntN(4)]
		want(t, etcd.Swap(ctx, key, old, value), dir.Swap(ctx, key, old, value), "")
		for _, prefix := range []string{"epochs", parent, "epoch"} {
			if got, want := must(etcd.List(ctx, prefix)), must(dir.List(ctx, prefix)); !slices.Equal(got, want) {
				t.Fatalf("%s has %q, want %q", prefix, got, want)
			}
		}
	}
}

func TestListsManyKeys(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	term, datasets := lead(t, s), []string{"a", "a.b", "b"}
	var epochs []string
	for n := range 2*listPage + 1 {
		epochs = append(epochs, fmt.Sprint(n))
	}
	for chunk := range slices.Chunk(epochs, 40) {
		var puts []clientv3.Op
		for _, epoch := range chunk {
			for _, dataset := range datasets {
				puts = append(puts, clientv3.OpPut(term.key("epochs/"+dataset+"/"+epoch), "x"))
			}
		}
		must(s.client.Txn(t.Context()).Then(puts...).Commit())
	}
	slices.Sort(epochs)
	for prefix, want := range map[string][]string{"epochs": datasets, "epochs/a": epochs, "epochs/b": epochs} {
		if got := must(term.List(t.Context(), prefix)); !slices.Equal(got, want) {
			t.Errorf("%s has %d names, want %d", prefix, len(got), len(want))
		}
	}
}

func TestRacingSwapsAndLocks(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	ctx, term := t.Context(), lead(t, s)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for added := 0; added < 10; {
				old := must(term.Get(ctx, "k"))
				if err := term.Swap(ctx, "k", old, append(slices.Clone(old), 'x')); err == nil {
					added++
				} else if !errors.Is(err, catalog.ErrChanged) {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	if got := must(term.Get(ctx, "k")); len(got) != 40 {
		t.Errorf("%d of 40 swaps took effect", len(got))
	}
	unlock := must(term.Lock(ctx, "k"))
	_, err := term.Lock(ctx, "k")
	want(t, err, catalog.ErrLocked, "")
	unlock()
	must(term.Lock(ctx, "k"))
	must(lead(t, s).Lock(ctx, "k")) // a lock does not outlive its term
}

func TestDeposedLeaderIsFenced(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	ctx := t.Context()
	for name, call := range map[string]func(*Term) error{
		"get":  func(old *Term) error { _, err := old.Get(ctx, "k"); return err },
		"list": func(old *Term) error { _, err := old.List(ctx, "k"); return err },
		"swap": func(old *Term) error { return old.Swap(ctx, "k", nil, []byte("stale")) },
	} {
		old, next := lead(t, s), lead(t, s)
		if old.Context().Err() != nil || next.Number != old.Number+1 {
			t.Fatalf("%s: term %d, which should not know yet, is followed by %d", name, old.Number, next.Number)
		}
		want(t, call(old), fault.Unavailable, "no longer leads")
		if old.Context().Err() == nil || must(next.Get(ctx, "k")) != nil {
			t.Errorf("%s: the old term goes on, or has written", name)
		}
	}
}

// meddler runs each write through a function of the test's.
type meddler struct {
	clientv3.KV
	write func(commit func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error)
}

func (m meddler) Txn(ctx context.Context) clientv3.Txn {
	return &meddledTxn{Txn: m.KV.Txn(context.WithoutCancel(ctx)), meddler: m}
}

type meddledTxn struct {
	clientv3.Txn
	meddler meddler
	writes  bool
}

func (t *meddledTxn) If(cs ...clientv3.Cmp) clientv3.Txn { t.Txn.If(cs...); return t }

func (t *meddledTxn) Else(ops ...clientv3.Op) clientv3.Txn { t.Txn.Else(ops...); return t }

func (t *meddledTxn) Then(ops ...clientv3.Op) clientv3.Txn {
	t.Txn.Then(ops...)
	t.writes = slices.ContainsFunc(ops, clientv3.Op.IsPut)
	return t
}

func (t *meddledTxn) Commit() (*clientv3.TxnResponse, error) {
	if t.writes {
		return t.meddler.write(t.Txn.Commit)
	}
	return t.Txn.Commit()
}

func TestWriteOfUnknownFateEndsTheTerm(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	ctx, term, direct := t.Context(), lead(t, s), s.client.KV
	var straggler func() (*clientv3.TxnResponse, error)
	s.client.KV = meddler{direct, func(commit func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error) {
		straggler = commit
		return nil, context.DeadlineExceeded
	}}
	want(t, term.Swap(ctx, "k", nil, []byte("late")), fault.Unavailable, "may or may not")
	s.client.KV = direct
	// "Not there" would be a lie here, since the write can still land.
	_, err := term.Get(ctx, "k")
	want(t, err, fault.Unavailable, "no longer leads")

	next := lead(t, s)
	if must(straggler()).Succeeded || must(next.Get(ctx, "k")) != nil {
		t.Error("the write landed after the next term had begun")
	}
}

func TestSlowDiskCostsASingleMemberNoTerm(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir()})
	ctx, term, direct := t.Context(), lead(t, s), s.client.KV
	for key, lands := range map[string]bool{"late": true, "lost": false} {
		tries := 0
		s.client.KV = meddler{direct, func(commit func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error) {
			if tries++; tries > 1 {
				return commit()
			} else if lands {
				must(commit())
			}
			return nil, rpctypes.ErrTimeout
		}}
		want(t, term.Swap(ctx, key, nil, []byte("value")), nil, "")
		if got := must(term.Get(ctx, key)); string(got) != "value" || tries != 2 {
			t.Errorf("the %s write left %q after %d tries", key, got, tries)
		}
	}
}

func TestRestartKeepsAll(t *testing.T) {
	t.Parallel()
	ctx, e := t.Context(), Embedded{Data: t.TempDir(), Log: slog.New(slog.DiscardHandler)}
	s, stop := single(t, e)
	first, large := lead(t, s), bytes.Repeat([]byte("x"), maxValue)
	want(t, first.Swap(ctx, "k", nil, append(large, 'x')), fault.Exhausted, "the limit is")
	want(t, first.Swap(ctx, "k", nil, large), nil, "")
	_, err := e.Prepare()
	want(t, err, fault.Conflict, "another reneg daemon is using")
	stop()

	grown := e
	grown.Members = []string{"a:1", "b:1", "c:1"}
	_, err = grown.Prepare()
	want(t, err, fault.Invalid, "was made for one member")

	s, _ = single(t, e)
	if next := lead(t, s); next.Catalog != first.Catalog || next.Number <= first.Number || !bytes.Equal(must(next.Get(ctx, "k")), large) {
		t.Errorf("term %d of %s is followed by %d of %s, or the value is lost", first.Number, first.Catalog, next.Number, next.Catalog)
	}
}

func TestHistoryOverQuotaIsDropped(t *testing.T) {
	t.Parallel()
	s, _ := single(t, Embedded{Data: t.TempDir(), Quota: 2 << 20})
	ctx, term, refusals := t.Context(), lead(t, s), 0
	for i := 0; refusals < 2; i++ {
		old, value := must(term.Get(ctx, "k")), bytes.Repeat([]byte{byte(i)}, 100<<10)
		if err := term.Swap(ctx, "k", old, value); err != nil {
			want(t, err, fault.Exhausted, "try again")
			want(t, term.Swap(ctx, "k", must(term.Get(ctx, "k")), value), nil, "")
			refusals++
		} else if i > 10_000 {
			t.Fatal("the quota is never reached")
		}
	}
}

package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"golang.org/x/sync/errgroup"

	"github.com/sluicedb/sluice/client"
)

type Particle struct {
	Energy   float32
	ID       uint64
	Position [3]float32 `sluice:"x,y,z"`
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// sample opens a temporary directory in which epoch 200 of "run" has 1000 particles.
func sample() (*client.Client, func()) {
	dir := must(os.MkdirTemp("", "sluice"))
	c := must(client.Open(dir))
	w := must(client.NewWriter[Particle](context.Background(), c, client.EpochSpec{Dataset: "run", Epoch: 200, Key: "energy"}))
	for i := range 1000 {
		_ = w.Write(Particle{Energy: float32(i*7%1000) / 10, ID: uint64(i), Position: [3]float32{float32(i % 2)}})
	}
	must(w.Commit())
	return c, func() { _, _ = c.Close(), os.RemoveAll(dir) }
}

func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "sluice"))
	defer func() { _ = os.RemoveAll(dir) }()
	c := must(client.Open(dir)) // or client.Dial(ctx, "127.0.0.1:7700")
	defer c.Close()

	w := must(client.NewWriter[Particle](ctx, c, client.EpochSpec{Dataset: "run", Epoch: 200, Key: "energy"}))
	defer w.Close()
	if err := w.Write(Particle{Energy: 0.9, ID: 1}, Particle{Energy: 0.3, ID: 2}, Particle{Energy: 4, ID: 3}); err != nil {
		log.Print(err)
		return
	}
	must(w.Commit())

	for p, err := range client.Rows[Particle](ctx, c, client.Query{Dataset: "run", Min: 0.3, Max: 1}) {
		if err != nil {
			log.Print(err)
			return
		}
		fmt.Println(p.ID, p.Energy)
	}
	// Output:
	// 2 0.3
	// 1 0.9
}

// Each rank of a simulation has a writer of its own. The epoch appears when the last has finished.
func ExampleNewWriter_ranks() {
	c, done := sample()
	defer done()
	const ranks = 4
	g, ctx := errgroup.WithContext(context.Background())
	for rank := range ranks {
		g.Go(func() error {
			epoch := client.EpochSpec{Dataset: "run", Epoch: 400, Key: "energy", Writers: ranks, Rank: rank, Attempt: "job 1234"}
			w, err := client.NewWriter[Particle](ctx, c, epoch)
			if err != nil {
				return err
			}
			defer w.Close()
			if err := w.Write(make([]Particle, 250)...); err != nil {
				return err
			}
			info, err := w.Commit()
			if rank == 0 {
				fmt.Println(info.Rows, "rows")
			}
			return err
		})
	}
	fmt.Println(g.Wait())
	// Output:
	// 1000 rows
	// <nil>
}

// Only the columns of the struct are read, and only the top of the epoch.
func ExampleRows_top() {
	c, done := sample()
	defer done()
	type Hit struct {
		Epoch  int64
		Energy float32
	}
	q := client.Query{Dataset: "run", Where: "x > 0", Descending: true, Limit: 2}
	for hit, err := range client.Rows[Hit](context.Background(), c, q) {
		fmt.Println(hit, err)
	}
	// Output:
	// {200 99.9} <nil>
	// {200 99.7} <nil>
}

func ExampleClient_Quantiles() {
	c, done := sample()
	defer done()
	ctx := context.Background()
	keys, _, err := c.Quantiles(ctx, client.Query{Dataset: "run"}, 0.5, 0.99)
	if err != nil {
		panic(err)
	}
	hottest, _, err := c.Count(ctx, client.Query{Dataset: "run", Min: keys[1]})
	fmt.Println(keys, hottest, err)
	// Output: [49.9 98.9] 11 <nil>
}

func ExampleClient_Histogram() {
	c, done := sample()
	defer done()
	h, _, err := c.Histogram(context.Background(), client.Query{Dataset: "run", Min: 0, Max: 40}, client.Bins{Count: 4})
	fmt.Println(h.Edges, h.Counts, err)
	// Output: [0 10 20 30 40] [100 100 100 101] <nil>
}

// A restarted simulation writes a step for the second time.
func ExampleEpochSpec_replace() {
	c, done := sample()
	defer done()
	epoch := client.EpochSpec{Dataset: "run", Epoch: 200, Key: "energy"}
	w, err := client.NewWriter[Particle](context.Background(), c, epoch)
	if errors.Is(err, client.ErrExists) {
		fmt.Println(err)
		epoch.Replace = true
		w = must(client.NewWriter[Particle](context.Background(), c, epoch))
	}
	defer w.Close()
	fmt.Println(w.Write(Particle{}), must(w.Commit()).Rows)
	// Output:
	// epoch 200 of run exists already
	// <nil> 1
}

package daemon

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/services"
)

const patience = time.Minute

// Daemon is one member of a cluster.
type Daemon struct {
	Role string
	// Host numbers a loopback address, 0 being 127.0.0.1. Sluice takes daemons
	// with the same address to share a machine.
	Host int
	// Flags are for a daemon that is a process.
	Flags []string

	// Start sets the rest. Pid is 0 for a daemon in this process.
	Pid    int
	Data   string
	Client *client.Client
	addr   string
	stop   func()
}

// Config describes a cluster.
type Config struct {
	// Binary runs each daemon as a process; without it, all run in this one.
	// They talk gRPC over loopback either way.
	Binary Binary
	Dir    string
	// Memory and WriteRate are each store's.
	Memory, WriteRate int64
	// Daemons defaults to one of each role.
	Daemons []Daemon
}

// Cluster is running daemons, in the order of its Config.
type Cluster []Daemon

// Start returns once every daemon knows all the others. The caller must Stop the cluster.
func Start(ctx context.Context, c Config) (cluster Cluster, err error) {
	if c.Daemons == nil {
		c.Daemons = []Daemon{{Role: "reneg"}, {Role: "store"}, {Role: "query"}, {Role: "shuffle"}}
	}
	if err := os.MkdirAll(c.Dir, 0o777); err != nil {
		return nil, err
	}
	config := services.Config{Cluster: "bench-" + rand.Text(), Memory: c.Memory, WriteRate: c.WriteRate, Log: slog.New(slog.DiscardHandler)}
	for i, d := range c.Daemons {
		config.Role, config.Listen, config.Data = d.Role, fmt.Sprintf("127.0.0.%d:0", 1+d.Host), filepath.Join(c.Dir, fmt.Sprint(d.Role, i))
		d.Data = config.Data
		if c.Binary == "" {
			err = d.embed(ctx, config)
		} else {
			err = d.spawn(ctx, c.Binary, config)
		}
		if err == nil {
			d.Client, err = client.Dial(ctx, d.addr)
		}
		if cluster = append(cluster, d); err != nil {
			cluster.Stop()
			return nil, fmt.Errorf("starting a %s daemon: %w", d.Role, err)
		}
		config.Join = append(slices.Clip(config.Join), d.addr)
	}
	for _, d := range cluster {
		if err := Await(ctx, func(ctx context.Context) (bool, error) {
			s, err := d.Client.Status(ctx)
			return s.Ready && len(s.Members) == len(cluster), err
		}); err != nil {
			cluster.Stop()
			return nil, fmt.Errorf("waiting for the %s daemon to find the others: %w", d.Role, err)
		}
	}
	return cluster, nil
}

// Await polls until done reports true or fails, for at most a minute. done is given that deadline.
func Await(ctx context.Context, done func(context.Context) (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		if ok, err := done(ctx); ok || err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (d *Daemon) embed(ctx context.Context, c services.Config) error {
	p, err := services.Start(ctx, c)
	if err == nil {
		d.addr, d.stop = p.Addr(), p.Stop
	}
	return err
}

var serving = regexp.MustCompile(`msg=serving .*addr=(\S+)\s`)

// spawn lets the daemon pick its ports, and learns them from its log.
func (d *Daemon) spawn(ctx context.Context, b Binary, c services.Config) error {
	args := []string{"serve", c.Role, "--listen", c.Listen, "--data", c.Data, "--cluster", c.Cluster}
	args = append(args, d.Flags...)
	for _, seed := range c.Join {
		args = append(args, "--join", seed)
	}
	for flag, size := range map[string]int64{"--memory": c.Memory, "--write-rate": c.WriteRate} {
		if size > 0 && c.Role == "store" {
			args = append(args, flag, strconv.FormatInt(size, 10))
		}
	}
	log, err := os.Create(c.Data + ".log")
	if err != nil {
		return err
	}
	defer log.Close()
	life, end := context.WithCancel(ctx)
	cmd := b.command(life, args...)
	cmd.Stderr, cmd.WaitDelay = log, patience
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	if err := cmd.Start(); err != nil {
		end()
		return err
	}
	exited := make(chan struct{})
	go func() { _ = cmd.Wait(); end(); close(exited) }()
	d.Pid, d.stop = cmd.Process.Pid, func() { end(); <-exited }
	if err := Await(life, func(context.Context) (bool, error) {
		text, err := os.ReadFile(log.Name())
		if m := serving.FindSubmatch(text); m != nil {
			d.addr = string(m[1])
		}
		return d.addr != "", err
	}); err != nil {
		text, _ := os.ReadFile(log.Name())
		return fmt.Errorf("%w: %s", err, text)
	}
	return nil
}

// Addr returns the address by which the cluster knows a daemon.
func (d Daemon) Addr() string { return d.addr }

// Of returns the daemons of a role.
func (c Cluster) Of(role string) Cluster {
	return slices.DeleteFunc(slices.Clone(c), func(d Daemon) bool { return d.Role != role })
}

// Pids returns the daemons' process ids.
func (c Cluster) Pids() (pids []int) {
	for _, d := range c {
		pids = append(pids, d.Pid)
	}
	return pids
}

// Clients returns a client for each shuffle daemon, as writers on their hosts would have.
func (c Cluster) Clients() (clients []*client.Client) {
	for _, d := range c.Of("shuffle") {
		clients = append(clients, d.Client)
	}
	return clients
}

// Stop waits until all daemons have ended.
func (c Cluster) Stop() {
	var wg sync.WaitGroup
	for _, d := range c {
		if d.Client != nil {
			_ = d.Client.Close()
		}
		if d.stop != nil {
			wg.Go(d.stop)
		}
	}
	wg.Wait()
}

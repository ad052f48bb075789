package cli

import (
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/services"
)

type serve struct {
	*console
	config               services.Config
	limits               budget
	compactHot           size
	replicas, maxStreams natural
	logLevel, logFormat  string
}

// roleFlags are those that only one role heeds.
var roleFlags = map[string][]string{
	"query": {"compact-hot"},
	"store": {"zone", "memory", "write-rate"},
	"reneg": {
		"catalog", "peers", "replicas", "rebuild-after", "ack",
		"etcd", "etcd-prefix", "etcd-ca", "etcd-cert", "etcd-key", "etcd-user", "etcd-password-file",
	},
}

func newServe(con *console) *cobra.Command {
	s := &serve{console: con}
	cmd := &cobra.Command{
		Use:   "serve shuffle|reneg|store|query|all",
		Short: "Run a daemon, or all four in one process",
		Long: `Serve runs until it gets SIGINT or SIGTERM. A cluster needs at least one of each role:

  shuffle  takes writers' rows and routes them to the stores
  reneg    renegotiates partitions and commits epochs; keeps the catalog in --data.
           Run one, or three with --peers, of which one leads.
  store    sorts, writes and scans runs; keeps its files in --data
  query    plans queries and merges the stores' answers

Daemons find each other by gossip, on TCP and UDP at the port 50 above --listen.
Reneg daemons with --peers also use TCP at the port 75 above it.

An address other than loopback needs --secret-file, the same on all daemons, and for
clients --token-file or --tls-client-ca; or else --insecure.`,
		Example: `  sluice serve all

  sluice serve reneg   --listen 127.0.0.1:7700 --data catalog
  sluice serve store   --listen 127.0.0.1:7800 --join 127.0.0.1:7700 --data store1
  sluice serve shuffle --listen 127.0.0.1:7900 --join 127.0.0.1:7700
  sluice serve query   --listen 127.0.0.1:8000 --join 127.0.0.1:7700

  sluice serve reneg --listen :7700 --peers a:7700,b:7700,c:7700 --secret-file secret --token-file tokens`,
		Args:      arguments(1, 1),
		ValidArgs: []string{"shuffle", "reneg", "store", "query", "all"},
		RunE:      s.run,
	}
	s.addFlags(cmd)
	return cmd
}

func (s *serve) addFlags(cmd *cobra.Command) {
	f, c := cmd.Flags(), &s.config
	f.StringVar(&c.Listen, "listen", "127.0.0.1:7700", "serve gRPC at `HOST:PORT`")
	f.StringSliceVar(&c.Join, "join", nil, "another daemon's --listen `HOST:PORT`; may be repeated")
	f.StringVar(&c.Data, "data", defaultData, "keep a store's files and the catalog in `DIR`")
	f.StringVar(&c.HTTP, "http", "", "serve /metrics, /ready, /live and, for a query daemon, the web page at `HOST:PORT`")
	f.StringVar(&c.Advertise, "advertise", "", "the `HOST` by which others reach this daemon (default that of --listen)")
	f.StringVar(&c.Cluster, "cluster", "sluice", "gossip only with the daemons of cluster `NAME`")
	f.StringVar(&s.logLevel, "log-level", "info", "log from `LEVEL` up: debug, info, warn, error")
	f.StringVar(&s.logFormat, "log-format", "text", "log in `FORMAT`: text or json")

	f.StringVar(&c.Credentials.SecretFile, "secret-file", "", "know the other daemons by the secret in `FILE`, and encrypt all between them")
	f.StringVar(&c.Credentials.TokenFile, "token-file", "", "let clients read and write with any token in `FILE`")
	f.StringVar(&c.Credentials.ReadTokenFile, "read-token-file", "", "let clients read with any token in `FILE`")
	f.StringVar(&c.Credentials.Cert, "tls-cert", "", "make clients use TLS, and show them the certificate in `FILE`")
	f.StringVar(&c.Credentials.Key, "tls-key", "", "the key of --tls-cert is in `FILE`")
	f.StringVar(&c.Credentials.ClientCA, "tls-client-ca", "", "let clients read and write with a certificate from an authority in `FILE`")
	f.BoolVar(&c.Insecure, "insecure", false, "allow addresses other than loopback without credentials")
	f.Var(bounded{&s.maxStreams, 1 << 24}, "max-streams", "refuse clients' streams beyond `N` at once (default 4096)")

	s.limits.addFlags(cmd)
	for _, name := range []string{"memory", "write-rate"} {
		f.Lookup(name).Usage = "store: " + f.Lookup(name).Usage
	}
	f.StringVar(&c.Zone, "zone", "", "store: keep copies apart from other stores of zone `NAME`")
	f.Var(&s.compactHot, "compact-hot", "query: compact the ranges that queries hit most, at `RATE` bytes a second, such as 50MB (default off)")

	f.DurationVar(&c.DeadAfter, "dead-after", 0, "take a silent daemon for dead only after `DURATION`; the same on all daemons (default about 3s, the least)")
	f.Var(bounded{&s.replicas, 8}, "replicas", "reneg: keep `N` copies (default 2 where there are two stores)")
	f.DurationVar(&c.RebuildAfter, "rebuild-after", 0, "reneg: rebuild the copies of a store that has been away for `DURATION` (default 1m)")
	f.StringVar(&c.Ack, "ack", "last-write", "reneg: acknowledge writes to new tables in `MODE`: last-write or last-flush")
	f.StringVar(&c.Catalog, "catalog", "", "reneg: keep the catalog in `KIND`: dir or etcd (default what --data holds, else etcd, but dir for 'all')")
	f.StringSliceVar(&c.Peers, "peers", nil, "reneg: the --listen `HOST:PORT` of all three that embed etcd, this one included")
	f.StringSliceVar(&c.Etcd.Endpoints, "etcd", nil, "reneg: use your own etcd at `URL`; may be repeated")
	f.StringVar(&c.Etcd.Prefix, "etcd-prefix", "", "reneg: begin all keys there with `PREFIX` (default /sluice/CLUSTER)")
	f.StringVar(&c.Etcd.CA, "etcd-ca", "", "reneg: trust that etcd by the authorities in `FILE`")
	f.StringVar(&c.Etcd.Cert, "etcd-cert", "", "reneg: show it the certificate in `FILE`")
	f.StringVar(&c.Etcd.Key, "etcd-key", "", "reneg: the key of --etcd-cert is in `FILE`")
	f.StringVar(&c.Etcd.User, "etcd-user", "", "reneg: log in to it as `NAME`")
	f.StringVar(&c.Etcd.PasswordFile, "etcd-password-file", "", "reneg: the password of --etcd-user is in `FILE`")

	_ = cmd.MarkFlagDirname("data")
	for flag, choices := range map[string][]string{
		"log-level": {"debug", "info", "warn", "error"}, "log-format": {"text", "json"}, "ack": {"last-write", "last-flush"}, "catalog": {"dir", "etcd"},
	} {
		completeFlag(cmd, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp), flag)
	}
}

func (s *serve) run(cmd *cobra.Command, args []string) (err error) {
	c := &s.config
	if c.Log, err = s.logger(); err != nil {
		return err
	}
	for role, flags := range roleFlags {
		if args[0] != role && args[0] != "all" {
			if err := refuse(cmd, "on this role; give it to 'sluice serve "+role+"'", flags...); err != nil {
				return err
			}
		}
	}
	c.Role, c.Memory, c.WriteRate = args[0], int64(s.limits.memory), int64(s.limits.writeRate)
	c.CompactHot, c.Replicas, c.MaxStreams = int64(s.compactHot), int(s.replicas), int(s.maxStreams)
	if c.Role == "query" || c.Role == "all" {
		c.Page = s.page
	}
	// etcd would reach its peers through the site's web proxy, and can be told otherwise only so.
	_ = os.Setenv("NO_PROXY", "*")

	ctx := cmd.Context()
	process, err := services.Start(ctx, *c)
	if err == nil {
		select {
		case <-ctx.Done():
		case err = <-process.Failed():
		}
		c.Log.Info("stopping")
		process.Stop()
	}
	if ctx.Err() != nil {
		return nil // a signal during the start is a clean stop too
	}
	return asUsage(err)
}

func (s *serve) logger() (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(s.logLevel)) != nil {
		return nil, usagef("no log level %q; the levels are debug, info, warn and error", s.logLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); s.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(s.err, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(s.err, options)), nil
	}
	return nil, usagef("--log-format is text or json, not %q", s.logFormat)
}

package cli

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/services"
)

func newServe(con *console) *cobra.Command {
	var config services.Config
	var limits budget
	var compactHot size
	var levelName string
	cmd := &cobra.Command{
		Use:   "serve shuffle|reneg|store|query|all",
		Short: "Run a daemon, or all four in one process",
		Long: `Serve runs until it gets SIGINT or SIGTERM. A cluster needs one reneg daemon and at
least one of each other role:

  shuffle  takes writers' rows and routes them to the stores
  reneg    renegotiates partitions and commits epochs; keeps the catalog in --data
  store    sorts, writes and scans runs; keeps its files in --data
  query    plans queries and merges the stores' answers

Daemons find each other by gossip, on TCP and UDP at the port 50 above --listen.`,
		Example: `  sluice serve all

  sluice serve reneg   --listen 127.0.0.1:7700 --data catalog
  sluice serve store   --listen 127.0.0.1:7800 --join 127.0.0.1:7700 --data store1
  sluice serve shuffle --listen 127.0.0.1:7900 --join 127.0.0.1:7700
  sluice serve query   --listen 127.0.0.1:8000 --join 127.0.0.1:7700`,
		Args:      arguments(1, 1),
		ValidArgs: []string{"shuffle", "reneg", "store", "query", "all"},
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var level slog.Level
		if level.UnmarshalText([]byte(levelName)) != nil {
			return usagef("no log level %q; the levels are debug, info, warn and error", levelName)
		}
		if args[0] != "query" && args[0] != "all" {
			if err := refuse(cmd, "on this role; give it to 'sluice serve query'", "compact-hot"); err != nil {
				return err
			}
		}
		config.CompactHot = int64(compactHot)
		config.Log = slog.New(slog.NewTextHandler(con.err, &slog.HandlerOptions{Level: level}))
		config.Role, config.Memory, config.WriteRate = args[0], int64(limits.memory), int64(limits.writeRate)
		ctx := cmd.Context()
		process, err := services.Start(ctx, config)
		if err == nil {
			<-ctx.Done()
			config.Log.Info("stopping")
			process.Stop()
		}
		if ctx.Err() != nil {
			return nil // a signal during the start is a clean stop too
		}
		return asUsage(err)
	}
	f := cmd.Flags()
	f.StringVar(&config.Listen, "listen", "127.0.0.1:7700", "serve gRPC at `HOST:PORT`")
	f.StringSliceVar(&config.Join, "join", nil, "another daemon's --listen `HOST:PORT`; may be repeated")
	f.StringVar(&config.Data, "data", defaultData, "keep a store's files and the catalog in `DIR`")
	f.StringVar(&config.HTTP, "http", "", "serve /metrics and /ready at `HOST:PORT`")
	f.StringVar(&config.Advertise, "advertise", "", "the `HOST` by which others reach this daemon (default that of --listen)")
	f.BoolVar(&config.Insecure, "insecure", false, "allow addresses other than loopback, though nothing is authenticated")
	f.StringVar(&config.Cluster, "cluster", "sluice", "gossip only with the daemons of cluster `NAME`")
	limits.addFlags(cmd)
	f.Var(&compactHot, "compact-hot", "compact the ranges that queries hit most, at `RATE` bytes a second, such as 50MB (default off)")
	f.StringVar(&levelName, "log-level", "info", "log from `LEVEL` up: debug, info, warn, error")
	_ = cmd.MarkFlagDirname("data")
	completeFlag(cmd, cobra.FixedCompletions([]string{"debug", "info", "warn", "error"}, cobra.ShellCompDirectiveNoFileComp), "log-level")
	return cmd
}

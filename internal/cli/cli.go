// Package cli is the sluice command, which docs/commands.md describes. It
// reaches data only through the SDK.
//
// Each command has a file, and a struct that its flags fill. What several
// commands can share is a struct with a method that adds its flags: target,
// selection, printer, meter, budget, ingestion and tableWriter.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

var errInterrupted = errors.New("interrupted")

// Main runs a command line, given without the program's name, and returns the exit status.
func Main(args []string) int {
	// Caught, SIGPIPE becomes a write error instead of ending an ingest midway.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	go func() {
		<-signals
		signal.Stop(signals) // so that a second one kills
		cancel(errInterrupted)
	}()
	return run(ctx, args, os.Stdout, os.Stderr)
}

// usageError marks a command line that is wrong whatever the data.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	con := &console{&results{to: stdout}, stderr}
	root := newRoot(con)
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean os.Args
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		err = con.out.err
	}
	if errors.Is(err, context.Canceled) && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	switch _, usage := errors.AsType[usageError](err); {
	case err == nil:
		return 0
	case errors.Is(err, syscall.EPIPE) && errors.Is(err, con.out.err):
		return 0 // the reader has what it wanted
	case usage:
		con.notef("sluice: %v\nRun '%s --help' for usage.", err, cmd.CommandPath())
		return exitUsage
	}
	con.notef("sluice: %v", err)
	return exitFailure
}

// Commands returns the tree of commands and flags, to be looked at and not run.
func Commands() *cobra.Command { return newRoot(&console{&results{to: io.Discard}, io.Discard}) }

func newRoot(con *console) *cobra.Command {
	root := &cobra.Command{
		Use:   "sluice",
		Short: "Range-index simulation output into Parquet",
		Long: `Sluice indexes a simulation's output while it is being written, and answers range
queries on it at the speed of a sorted copy. It also follows particles by id.
The data is plain Parquet.

Commands work on a directory (--data) or through a cluster's daemons (--addr).
Any flag can be set in the environment: --write-rate is SLUICE_WRITE_RATE.`,
		Example: `  sluice demo
  sluice ingest blast run.dump --key c_ke --id id
  sluice query blast --epoch 400 --min 2 --max 5 --output csv
  sluice track blast --at 400 --desc --limit 100`,
		Args:                       noSubcommand,
		RunE:                       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		PersistentPreRunE:          func(cmd *cobra.Command, _ []string) error { return settleFlags(cmd) },
		SilenceErrors:              true,
		SilenceUsage:               true,
		SuggestionsMinimumDistance: 2,
	}
	root.Version = thisBuild().String()
	root.Flags().Bool("version", false, "print the version") // cobra's own would take -v too
	root.SetVersionTemplate("{{.Version}}")
	root.SetOut(con.out)
	root.SetErr(con.err)
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return usageError{err} })
	root.AddCommand(newDemo(con), newIngest(con), newQuery(con), newTrack(con), newLs(con), newInspect(con),
		newStatus(con), newVerify(con), newCompact(con), newRm(con), newDrain(con), newRecover(con),
		newKV(con), newTag(con), newSearch(con), newRun(con), newUI(con), newServe(con), newVersion(con))

	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		cmd.Flags().SortFlags = false
		if cmd.HasSubCommands() { // cobra would answer a wrong one with help and success
			cmd.Args, cmd.RunE = root.Args, root.RunE
		}
	}
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Args = knownCommand
	return root
}

// knownCommand checks what help is asked for.
func knownCommand(help *cobra.Command, args []string) error {
	cmd, rest, err := help.Root().Find(args)
	if err != nil || !cmd.HasSubCommands() {
		return err
	}
	return noSubcommand(cmd, rest)
}

func noSubcommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return usagef("there is no command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return usagef("there is no command %q", args[0])
}

// grace is how long cancelled work may take to end before it is left behind.
const grace = 500 * time.Millisecond

// interruptible runs work that can block where no context reaches, as on a
// pipe. Once ctx has ended the result is its cause, and work may still be running.
func interruptible[T any](ctx context.Context, work func() (T, error)) (T, error) {
	var (
		value, none T
		err         error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		value, err = work()
	}()
	select {
	case <-done:
	case <-ctx.Done():
		select {
		case <-done:
		case <-time.After(grace):
		}
	}
	if ctx.Err() != nil {
		return none, context.Cause(ctx)
	}
	return value, err
}

package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/wire"
)

// Annotations of flags.
const (
	rivalsNote   = "sluice_rivals"
	variableNote = "sluice_variable"
)

// rivals declares that at most one of some flags may be given. One on the
// command line beats the others' variables.
func rivals(cmd *cobra.Command, names ...string) {
	for _, name := range names {
		_ = cmd.Flags().SetAnnotation(name, rivalsNote, names)
	}
}

// settleFlags fills the flags that the command line left out from the
// environment. Changed stays false for them; given knows of both.
func settleFlags(cmd *cobra.Command) (err error) {
	flags := cmd.Flags()
	for _, step := range []func(*pflag.FlagSet, *pflag.Flag) error{readVariable, checkFlag} {
		flags.VisitAll(func(f *pflag.Flag) {
			if err == nil {
				err = step(flags, f)
			}
		})
	}
	return err
}

func readVariable(flags *pflag.FlagSet, f *pflag.Flag) error {
	name := "SLUICE_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
	text := os.Getenv(name)
	if text == "" || f.Changed || f.Name == "help" || f.Name == "version" || slices.ContainsFunc(f.Annotations[rivalsNote], flags.Changed) {
		return nil
	}
	values := []string{text}
	if _, repeatable := f.Value.(pflag.SliceValue); repeatable {
		values = strings.FieldsFunc(text, func(r rune) bool { return r == '\n' })
	}
	for _, value := range values {
		if err := f.Value.Set(value); err != nil {
			return usagef("invalid value %q in %s: %w", value, name, err)
		}
	}
	return flags.SetAnnotation(f.Name, variableNote, []string{name})
}

func checkFlag(flags *pflag.FlagSet, f *pflag.Flag) error {
	// An unset shell variable must not pass for "no bound" or "the default directory".
	if f.Changed && isEmpty(f.Value) {
		return usagef("--%s is empty", f.Name)
	}
	for _, name := range f.Annotations[rivalsNote] {
		if other := flags.Lookup(name); other != f && origin(f) != "" && origin(other) != "" {
			return usagef("%s and %s cannot be used together", origin(f), origin(other))
		}
	}
	return nil
}

func isEmpty(v pflag.Value) bool {
	if list, ok := v.(pflag.SliceValue); ok {
		return len(list.GetSlice()) == 0
	}
	return v.Type() == "string" && v.String() == ""
}

// origin names the flag or variable that set f; "" if none did, or if it is a switch that is off.
func origin(f *pflag.Flag) string {
	switch variable := f.Annotations[variableNote]; {
	case f.Value.Type() == "bool" && f.Value.String() == "false":
		return ""
	case f.Changed:
		return "--" + f.Name
	case variable != nil:
		return variable[0]
	}
	return ""
}

// given reports whether the command line or the environment set a flag.
func given(cmd *cobra.Command, name string) bool { return origin(cmd.Flags().Lookup(name)) != "" }

// refuse objects to flags on the command line that would have no effect.
// Variables pass, since they are set for many commands at once.
func refuse(cmd *cobra.Command, when string, names ...string) error {
	if i := slices.IndexFunc(names, cmd.Flags().Changed); i >= 0 {
		return usagef("--%s has no effect %s", names[i], when)
	}
	return nil
}

const many = math.MaxInt

// arguments checks the number of arguments, and the first if it is a dataset's or a table's name.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return usagef("too few arguments: %s", cmd.UseLine())
		case len(args) > most:
			return usagef("unexpected argument %q: %s", args[most], cmd.UseLine())
		case len(args) > 0 && strings.Contains(cmd.Use, "DATASET"):
			return asUsage(wire.CheckDataset(args[0]))
		case len(args) > 0 && cmd.Use == "verify TABLE": // which alone may name Sluice's own
			return asUsage(wire.CheckAnyTable(args[0]))
		case len(args) > 0 && strings.Contains(cmd.Use, "TABLE"):
			return asUsage(wire.CheckTable(args[0]))
		}
		return nil
	}
}

// asUsage marks err as wrong usage if it is of the kind that blames the request.
func asUsage(err error) error {
	if errors.Is(err, client.ErrInvalid) {
		return usageError{err}
	}
	return err
}

// natural is a flag for a whole number that is not negative. Unlike pflag's
// integers it reads a zero-padded step, 0200, as decimal.
type natural int64

func (n *natural) String() string { return strconv.FormatInt(int64(*n), 10) }
func (*natural) Type() string     { return "N" }

func (n *natural) Set(text string) error {
	v, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil || v < 0 {
		return errors.New("want a whole number, 0 or more")
	}
	*n = natural(v)
	return nil
}

// bounded is a natural from 1 to a limit. The daemons hold the same limits, but
// would object only once the input had been opened.
type bounded struct {
	*natural
	most natural
}

func (b bounded) Set(text string) error {
	if b.natural.Set(text) != nil || *b.natural < 1 || *b.natural > b.most {
		return fmt.Errorf("want a whole number from 1 to %d", b.most)
	}
	return nil
}

// epochRange is a flag for N, A..B, A.., ..B or all. The zero value is all.
type epochRange struct {
	text        string
	first, last int64
}

func (r *epochRange) String() string { return r.text }
func (*epochRange) Type() string     { return "N|A..B|all" }

func (r *epochRange) Set(text string) (err error) {
	r.text = text
	r.first, r.last, err = frontend.ParseEpochs(text)
	return err
}

func (r *epochRange) epochs() client.Epochs {
	if r.text == "" {
		return client.Epochs{}
	}
	return client.Between(r.first, r.last)
}

// size is a flag for a number of bytes.
type size int64

func (s *size) String() string { return strconv.FormatInt(int64(*s), 10) }
func (*size) Type() string     { return "SIZE" }

var sizeUnits = map[string]float64{
	"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12,
	"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40,
}

func (s *size) Set(text string) error {
	text = strings.TrimSuffix(strings.ToLower(text), "/s")
	unit := strings.TrimLeft(text, "0123456789.")
	n, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	scale, known := sizeUnits[strings.TrimSuffix(strings.TrimSpace(unit), "b")]
	if n *= scale; err != nil || !known || n >= 1<<62 || n > 0 && n < 1 {
		return errors.New("want a size such as 256MiB or 250MB")
	}
	*s = size(n)
	return nil
}

// budget holds the flags that limit a store.
type budget struct{ memory, writeRate size }

func (b *budget) addFlags(cmd *cobra.Command) {
	cmd.Flags().Var(&b.memory, "memory", "budget for rows being written (default 256MiB)")
	cmd.Flags().Var(&b.writeRate, "write-rate", "most bytes to write a second, such as 250MB (default no limit)")
}

// clientOptions limits an embedded store, and has it warn of what no call returns.
func (b *budget) clientOptions(warnings io.Writer) []client.Option {
	log := slog.New(slog.NewTextHandler(warnings, &slog.HandlerOptions{Level: slog.LevelWarn}))
	return []client.Option{client.WithMemory(int64(b.memory)), client.WithWriteRate(int64(b.writeRate)), client.WithLogger(log)}
}

package cli

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sluicedb/sluice/internal/manual"
)

var flagPattern = regexp.MustCompile(`--[a-z][a-z0-9-]*`)

func commandTree() *cobra.Command {
	root := newRoot(&console{&results{to: io.Discard}, io.Discard})
	root.InitDefaultHelpCmd()
	return root
}

// family returns a command and all below it.
func family(cmd *cobra.Command) []*cobra.Command {
	all := []*cobra.Command{cmd}
	for _, sub := range cmd.Commands() {
		all = append(all, family(sub)...)
	}
	return all
}

func flagsOf(cmds ...*cobra.Command) (flags []string) {
	for _, cmd := range cmds {
		cmd.Flags().VisitAll(func(f *pflag.Flag) { flags = append(flags, "--"+f.Name) })
	}
	return flags
}

// Each command has a section of docs/commands.md, which names its subcommands and their flags.
func TestManualListsTheCommands(t *testing.T) {
	page, err := manual.Read("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	const common = "Common rules"
	root, code := commandTree(), map[string]string{}
	for _, span := range page.Spans {
		code[span.Section] += span.Text + "\n"
	}
	code["run"] += code["ingest"] // to which its section refers

	owners := map[string][]*cobra.Command{"": family(root), common: family(root)}
	for _, top := range root.Commands() {
		name := top.Name()
		if name == "help" {
			continue
		}
		owners[name] = family(top)
		if !slices.ContainsFunc(page.Links, func(l manual.Piece) bool { return l.Section == "" && l.Text == "#"+name }) {
			t.Errorf("the table at the top of %s does not link to #%s", page.Path, name)
		}
		listed := flagPattern.FindAllString(code[name]+code[common], -1)
		for _, cmd := range family(top) {
			path := strings.TrimPrefix(cmd.CommandPath(), "sluice ")
			if cmd != top && !strings.Contains(code[name], path) {
				t.Errorf("section %q of %s lacks `%s`", name, page.Path, path)
			}
			for _, flag := range flagsOf(cmd) {
				if !slices.Contains(listed, flag) {
					t.Errorf("section %q of %s lacks `%s`, a flag of %s", name, page.Path, flag, path)
				}
			}
		}
	}

	for _, span := range page.Spans {
		cmds, ok := owners[span.Section]
		if !ok {
			t.Fatalf("%s: there is no command %q", span.Place, span.Section)
		}
		if !span.Term {
			continue // prose may speak of other commands; see the next test
		}
		for _, flag := range flagPattern.FindAllString(span.Text, -1) {
			if !slices.Contains(flagsOf(cmds...), flag) {
				t.Errorf("%s: %s has no flag %s", span.Place, span.Section, flag)
			}
		}
	}
}

// Flags that the manual names alone, of programs other than sluice.
var foreignFlags = []string{
	"--help",
	"--auto-compaction-retention",      // etcd
	"--build", "--build-arg", "--user", // Docker
	"--force-conflicts", // Helm
	"--si", "--species", // python -m sluice
}

// Wherever the manual shows a command line or a flag, the CLI has it.
func TestManualNamesOnlyWhatExists(t *testing.T) {
	pages, err := manual.ReadAll("../..")
	if err != nil {
		t.Fatal(err)
	}
	root := commandTree()
	known := slices.Concat(flagsOf(family(root)...), foreignFlags)
	// The words of a command end at the shell's operators, a comment, or the program of sluice run.
	invocation := regexp.MustCompile(`(?m)(?:^|\$ |[(|&] ?|mpirun )sluice ([a-z].*?)(?:$| [|&>#]| -- |\))`)
	shown := 0
	for _, page := range pages {
		for _, block := range page.Blocks {
			for _, m := range invocation.FindAllStringSubmatch(strings.ReplaceAll(block.Text, "\\\n", ""), -1) {
				checkCommandLine(t, root, block.Place, strings.Fields(m[1]))
				shown++
			}
		}
		for _, span := range page.Spans {
			line, named := strings.CutPrefix(span.Text, "sluice ")
			words := strings.Fields(line)
			switch {
			case len(words) == 0:
			case strings.HasPrefix(line, "--"):
				for _, flag := range flagPattern.FindAllString(line, -1) {
					if !slices.Contains(known, flag) {
						t.Errorf("%s: no command has the flag %s", span.Place, flag)
					}
				}
			case named || slices.ContainsFunc(root.Commands(), func(c *cobra.Command) bool { return c.Name() == words[0] }):
				checkCommandLine(t, root, span.Place, words)
			}
		}
	}
	if shown == 0 {
		t.Error("found no command lines: this test looks for the wrong thing")
	}
}

func checkCommandLine(t *testing.T, root *cobra.Command, place string, words []string) {
	t.Helper()
	cmd, rest, _ := root.Find(words)
	if cmd.HasSubCommands() && len(rest) > 0 && rest[0][0] >= 'a' && rest[0][0] <= 'z' {
		t.Errorf("%s: %s has no command %q", place, cmd.CommandPath(), rest[0])
	}
	if end := slices.Index(rest, "--"); end >= 0 {
		rest = rest[:end]
	}
	for _, flag := range flagPattern.FindAllString(strings.Join(rest, " "), -1) {
		if flag != "--help" && !slices.Contains(flagsOf(cmd), flag) {
			t.Errorf("%s: %s has no flag %s", place, cmd.CommandPath(), flag)
		}
	}
}

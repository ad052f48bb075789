package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/dart"
)

// longestTagLine has room for hundreds of the longest tags.
const longestTagLine = 1 << 20

type tagImport struct {
	*console
	tableWriter
	progress *progress
}

func newTagImport(con *console) *cobra.Command {
	m := &tagImport{console: con}
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Set tags from object<TAB>name=value lines",
		Long: `Import reads a file, or standard input for -, and does as one 'sluice tag add' for
each object, with all its tags wherever they are in the file. A line may have more
tags after more tabs. Spaces around a field are dropped, and so are a spreadsheet's
double quotes; a field in the shell's $'...' quotes is taken exactly.

If any line is refused, nothing is stored.`,
		Example: `  sluice tag import labels.tsv
  find /scratch -name '*.deck' -printf '%p\towner=%u\n' | sluice tag import -`,
		Args: arguments(1, 1),
		RunE: m.run,
	}
	m.addFlags(cmd)
	return cmd
}

func (m *tagImport) run(cmd *cobra.Command, args []string) error {
	m.progress = &progress{to: m.err}
	start, path := time.Now(), args[0]
	if path != "-" || !isTerminal(os.Stdin) { // a bar would overwrite what is being typed
		m.progress.start("tags", 0)
	}
	var stored int64
	err := m.create(cmd.Context(), func(ctx context.Context, c *client.Client) (err error) {
		stored, err = c.ImportTags(ctx, func(yield func(client.ObjectTag, error) bool) {
			if err := m.read(path, yield); err != nil && !errors.Is(err, errUnwanted) {
				yield(client.ObjectTag{}, err)
			}
		})
		return err
	}, m.clientOptions(m.progress)...)
	m.progress.stop()
	if errors.Is(err, errInterrupted) {
		return fmt.Errorf("%w; if the whole file had been read, some objects may have their tags, and the same import will store the rest", err)
	} else if err == nil {
		m.notef("stored %s in %s", counted(stored, "tag"), elapsed(time.Since(start)))
	}
	return err
}

var errUnwanted = errors.New("no more tags are wanted")

func (m *tagImport) read(path string, yield func(client.ObjectTag, error) bool) error {
	_, err := readText(path, func(name string, r io.Reader) (struct{}, error) {
		begun := false
		return struct{}{}, eachLineUpTo(longestTagLine, name, m.progress.reader(r), func(_ int, line string) error {
			if isBlank(line) || !begun && isSeparatorHint(line) {
				return nil
			}
			fields := tagFields(line)
			if len(fields) == 1 && line[0] == '#' || !begun && isTagHeader(fields) {
				return nil
			}
			begun = true
			return eachTagOf(fields, func(t client.ObjectTag) bool { return yield(t, nil) })
		})
	})
	return err
}

// tagFields returns the object and the fields after it that are not empty.
func tagFields(line string) (fields []string) {
	for field := range strings.SplitSeq(line, "\t") {
		field = strings.TrimSpace(field)
		if n := len(field); n > 1 && field[0] == '"' && field[n-1] == '"' && !strings.Contains(strings.ReplaceAll(field[1:n-1], `""`, ""), `"`) {
			field = strings.ReplaceAll(field[1:n-1], `""`, `"`)
		}
		if fields == nil || field != "" {
			fields = append(fields, unquoted(field))
		}
	}
	return fields
}

func isTagHeader(fields []string) bool {
	return len(fields) == 2 && strings.EqualFold(strings.TrimLeft(fields[0], "# "), "object") &&
		slices.Contains([]string{"tag", "tags"}, strings.ToLower(fields[1]))
}

func eachTagOf(fields []string, use func(client.ObjectTag) bool) error {
	if len(fields) == 1 {
		return fmt.Errorf("%.40q is not an object, a tab and NAME=VALUE; a spreadsheet must be saved as tab-separated text", fields[0])
	}
	wrong := dart.CheckObject(fields[0])
	for _, text := range fields[1:] {
		t, err := client.ParseTag(text)
		if err = cmp.Or(wrong, err); err != nil {
			return err
		} else if !use(client.ObjectTag{Object: fields[0], Tag: t}) {
			return errUnwanted
		}
	}
	return nil
}

package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/dart"
)

// tagForm is an object and its tags.
var tagForm = rowForm{
	what:    "an object and NAME=VALUE",
	columns: [2]string{"object", "tag"},
	longest: 1 << 20, // room for hundreds of the longest tags
	fits: func(cells []string) bool {
		return len(filled(cells)) > 1 && !slices.ContainsFunc(cells[1:], func(tag string) bool { return tag != "" && !strings.Contains(tag, "=") })
	},
}

type tagImport struct {
	*console
	tableWriter
	file     importFile
	progress *progress
}

func newTagImport(con *console) *cobra.Command {
	m := &tagImport{console: con, file: importFile{rowForm: tagForm}}
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Set tags from object<TAB>name=value lines, or from CSV",
		Long: `Import reads a file, or standard input for -, and does as one 'sluice tag add' for
each object, with all its tags wherever they are in the file. A line may have more
tags after more tabs. Spaces around a field are dropped, and so are a spreadsheet's
double quotes; a field in the shell's $'...' quotes is taken exactly.

A file without tabs is read as CSV. A line that begins with # is a comment if a
space follows, or if it has no tags.

If any line is refused, nothing is stored.`,
		Example: `  sluice tag import labels.tsv
  find /scratch -name '*.deck' -printf '%p\towner=%u\n' | sluice tag import -`,
		Args: arguments(1, 1),
		RunE: m.run,
	}
	m.file.addFlags(cmd)
	m.addFlags(cmd)
	return cmd
}

func (m *tagImport) run(cmd *cobra.Command, args []string) error {
	if err := m.file.checkFlags(cmd); err != nil {
		return err
	}
	m.progress = &progress{to: m.err}
	start, path := time.Now(), args[0]
	if path != "-" || !isTerminal(os.Stdin) { // a bar would overwrite what is being typed
		m.progress.start("tags", 0)
	}
	var stored int64
	err := m.create(cmd.Context(), func(ctx context.Context, c *client.Client) (err error) {
		stored, err = c.ImportTags(ctx, func(yield func(client.ObjectTag, error) bool) {
			err := m.file.read(path, m.progress, func(_ int, cells []string) error { return eachTagOf(cells, yield) })
			if err != nil && !errors.Is(err, errUnwanted) {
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

// eachTagOf reads cells that fit tagForm.
func eachTagOf(cells []string, yield func(client.ObjectTag, error) bool) error {
	object := unquoted(cells[0])
	wrong := dart.CheckObject(object)
	for _, text := range cells[1:] {
		if text == "" {
			continue
		}
		t, err := client.ParseTag(unquoted(text))
		if err = cmp.Or(wrong, err); err != nil {
			return err
		} else if !yield(client.ObjectTag{Object: object, Tag: t}, nil) {
			return errUnwanted
		}
	}
	return nil
}

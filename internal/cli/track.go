package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/wire"
)

type track struct {
	*console
	target
	selection
	printer
	meter
	ids             []string
	idsFrom, absent string
	encoding        codePage
	saved           string
	at              natural
}

func newTrack(con *console) *cobra.Command {
	t := &track{console: con}
	cmd := &cobra.Command{
		Use:   "track DATASET (--ids 1,2,3 | --ids-from FILE | --selection NAME | --at N)",
		Short: "Print the histories of particles, by id",
		Long: `Track prints every row that has one of the ids, in order of id, then epoch. The
dataset must have been ingested with --id. Ids that are in none of the epochs are
reported on standard error, and are not a failure.

--ids-from reads a bare list, or a query's CSV or table, from which it takes the
id column. --selection takes the ids that 'sluice query --save' kept. --at takes
those of the rows that --min, --max, --by, --where, --desc and --limit choose in
one epoch.`,
		Example: `  sluice track run --ids 17,4294967301 --columns id,epoch,x,y,z
  sluice query run --epoch 600 --min 5 --columns id --output csv | sluice track run --ids-from -
  sluice track run --selection hot

  # Where the 100 most energetic particles of epoch 600 were before
  sluice track run --at 600 --desc --limit 100 --epoch 0..600`,
		Args:              arguments(1, 1),
		ValidArgsFunction: t.completeDataset(cobra.ShellCompDirectiveNoFileComp),
		RunE:              t.run,
	}
	f := cmd.Flags()
	f.StringArrayVar(&t.ids, "ids", nil, "track the ids `1,2,3`; may be repeated")
	f.StringVar(&t.idsFrom, "ids-from", "", "track the ids in `FILE` (- is standard input)")
	t.encoding.addFlag(cmd, "the file of ids")
	f.StringVar(&t.saved, "selection", "", "track the ids that query --save kept as `NAME`")
	f.Var(&t.at, "at", "track the particles that a range chooses in epoch N")
	t.selection.addFlags(cmd, &t.target)
	f.Lookup("limit").Usage = "choose at most N rows"
	for _, name := range choosingFlags {
		f.Lookup(name).Usage = "with --at: " + f.Lookup(name).Usage
	}
	t.printer.addFlags(cmd)
	f.StringVar(&t.absent, "absent", "", "write the ids that were not found to `FILE`, one a line")
	t.meter.addFlags(cmd)
	t.target.addFlags(cmd)
	rivals(cmd, "ids", "ids-from", "selection", "at")
	completeFlag(cmd, t.completeTableFlag, "selection")
	completeFlag(cmd, t.completeEpochs, "at")
	completeFlag(cmd, cobra.NoFileCompletions, "ids")
	return cmd
}

// choosingFlags are those of a selection that serve only --at.
var choosingFlags = []string{"min", "max", "by", "where", "desc", "limit"}

func (t *track) run(cmd *cobra.Command, args []string) error {
	chosen, err := t.request(cmd, args[0])
	if err = cmp.Or(err, t.aim(t.out), t.checkFlags(cmd)); err != nil {
		return err
	}
	request := client.Track{Dataset: chosen.Dataset, Epochs: chosen.Epochs, Columns: chosen.Columns, Tags: chosen.Tags, Partial: chosen.Partial}
	for _, list := range t.ids {
		if request.IDs, err = appendIDs(request.IDs, list); err != nil {
			return usagef("--ids: %w", err)
		}
	}
	following := given(cmd, "at")
	if chosen.Epochs, chosen.Tags = client.At(int64(t.at)), nil; following && !t.noRows() {
		request.Follow = &chosen
	}
	return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) (err error) {
		if following {
			err = t.checkChoice(ctx, c, chosen)
		} else if t.idsFrom != "" {
			request.IDs, err = t.readIDs(ctx, c, request)
		} else if t.saved != "" {
			request.IDs, err = c.Table(t.saved).IDs(ctx)
		}
		if err != nil {
			return err
		}
		if !following && len(request.IDs) == 0 {
			t.notef("warning: the list of ids is empty")
		}
		return hintBy(t.printHistories(ctx, c, request))
	})
}

func (t *track) checkFlags(cmd *cobra.Command) error {
	switch err := refuse(cmd, "without --ids-from", "encoding"); {
	case err != nil && t.idsFrom == "":
		return err
	case t.absent == "-":
		return usagef("--absent needs a file, since the rows go to standard output")
	case overwrites(t.absent, t.idsFrom):
		return usagef("--absent %s would overwrite the list of ids", t.absent)
	case given(cmd, "at"):
		return nil
	case t.saved != "":
		if err := wire.CheckTable(t.saved); err != nil {
			return usagef("--selection: %w", err)
		}
	case !given(cmd, "ids") && t.idsFrom == "":
		return usagef("choose the particles with --ids, --ids-from, --selection or --at")
	}
	return refuse(cmd, "without --at", choosingFlags...)
}

// checkChoice announces a scan, and refuses the "greatest" rows of an epoch that has no order.
func (t *track) checkChoice(ctx context.Context, c *client.Client, chosen client.Query) error {
	epochs, err := c.EpochsOf(ctx, chosen)
	if err != nil {
		return err
	}
	if chosen.Descending && cmp.Or(chosen.By, epochs[0].Key) == "" {
		return fmt.Errorf("epoch %d of %s has no key; name a column to go by with --by COL", t.at, chosen.Dataset)
	}
	t.warnUnindexed(epochs, chosen.By)
	return nil
}

// readIDs first asks what the id column is called, to know it in a header.
func (t *track) readIDs(ctx context.Context, c *client.Client, request client.Track) ([]client.ID, error) {
	epochs, err := c.EpochsOf(ctx, client.Query{Dataset: request.Dataset, Epochs: request.Epochs, Tags: request.Tags})
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(epochs, func(e client.EpochInfo) bool { return e.ID == "" }); i >= 0 {
		return nil, fmt.Errorf("epoch %d of %s was written without an id column; ingest it with --id, or choose other epochs", epochs[i].Epoch, request.Dataset)
	}
	r := newIDReader(epochs, t.notef)
	r.encoding = t.encoding
	return readText(t.idsFrom, r.read)
}

func (t *track) printHistories(ctx context.Context, c *client.Client, request client.Track) error {
	t.start = time.Now()
	result, err := c.Track(ctx, request)
	if err != nil {
		return err
	}
	defer result.Close()
	rows, err := t.printResult(result, true)
	if err != nil && t.absent != "" {
		// Flattened, because a reader that left early has now cost the user something.
		return fmt.Errorf("%w; %s was not written", fault.Flatten(err), t.absent)
	} else if err != nil {
		return err
	}
	t.report(t.console, rows, result.Stats())
	return t.reportAbsent(result.Absent())
}

func (t *track) reportAbsent(ids []client.ID) error {
	if len(ids) > 0 {
		more := ""
		if len(ids) > few && t.absent == "" {
			more = "; --absent FILE lists them all"
		}
		t.notef("%s not found: %s%s", counted(len(ids), "id"), firstFew(ids), more)
	}
	if t.absent == "" {
		return nil
	}
	var text []byte
	for _, id := range ids {
		text = append(append(text, id.String()...), '\n')
	}
	return os.WriteFile(t.absent, text, 0o666)
}

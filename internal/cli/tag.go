package cli

import (
	"cmp"
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/dart"
)

func newTag(con *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tag",
		Short: "Label datasets, epochs and other objects",
		Long: `A tag is NAME=VALUE, and 'sluice search' finds objects by theirs. An object is any
name, such as a file's path. That of a dataset is the dataset's name, and that of
an epoch is DATASET/epoch=N. \= is a plain = in a tag's name.`,
		Example: `  sluice tag add blast deck=in.blast owner=ana
  sluice tag add blast/epoch=400 phase=shock
  sluice tag ls blast
  sluice tag rm blast owner=ana`,
		SuggestionsMinimumDistance: 2,
	}
	cmd.AddCommand(newTagAdd(con), newTagRm(con), newTagLs(con), newTagImport(con))
	for _, sub := range cmd.Commands() {
		sub.Flags().SortFlags = false
	}
	return cmd
}

// unquoted reads an argument as a field of a file, so that any tag that is listed can be named.
func unquoted(text string) string {
	field, _ := parseField([]byte(text))
	return string(field)
}

func newTagAdd(con *console) *cobra.Command {
	var w tableWriter
	cmd := &cobra.Command{
		Use:        "add OBJECT NAME=VALUE...",
		SuggestFor: []string{"set"},
		Short:      "Set or change an object's tags",
		Long: `Add sets all the tags at once. They replace what the object had under their names,
so give a name several times to have it keep several values.`,
		Example:           "  sluice tag add blast/epoch=400 phase=shock\n  sluice tag add /scratch/run7/in.deck author=ana author=bo",
		Args:              arguments(2, many),
		ValidArgsFunction: w.completeDataset(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var tags []client.Tag
		err := dart.CheckObject(args[0])
		for _, text := range args[1:] {
			t, wrong := client.ParseTag(unquoted(text))
			tags, err = append(tags, t), cmp.Or(err, wrong)
		}
		if err != nil {
			return asUsage(err)
		}
		return w.create(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			return c.AddTags(ctx, args[0], tags...)
		}, w.clientOptions(con.err)...)
	}
	w.addFlags(cmd)
	return cmd
}

func newTagRm(con *console) *cobra.Command {
	var w tableWriter
	var which client.Untag
	cmd := &cobra.Command{
		Use:   "rm OBJECT [NAME[=VALUE]]...",
		Short: "Remove tags of an object",
		Long: `Rm removes tags, and for a bare NAME all its values. One that the object does not
have is not a failure.`,
		Example:           "  sluice tag rm blast owner=ana\n  sluice tag rm blast owner\n  sluice tag rm blast/epoch=400 --all",
		Args:              arguments(1, many),
		ValidArgsFunction: w.completeDataset(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := dart.CheckObject(args[0])
		for _, text := range args[1:] {
			t, hasValue := dart.Split(unquoted(text))
			if err = cmp.Or(err, t.Check()); hasValue {
				which.Tags = append(which.Tags, client.Tag(t))
			} else {
				which.Names = append(which.Names, t.Name)
			}
		}
		switch {
		case err != nil:
			return asUsage(err)
		case len(args) > 1:
			if err := refuse(cmd, "with tags", "all"); err != nil {
				return err
			}
			which.All = false // whatever the environment says
		case !which.All:
			return usagef("name the tags to remove, or give --all")
		}
		return w.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			removed, err := c.RemoveTags(ctx, args[0], which)
			if err == nil && removed == 0 {
				con.notef("%s has no such tag", args[0])
			}
			return err
		}, w.clientOptions(con.err)...)
	}
	cmd.Flags().BoolVar(&which.All, "all", false, "remove every tag of the object")
	w.addFlags(cmd)
	return cmd
}

func newTagLs(con *console) *cobra.Command {
	var t target
	var asJSON bool
	cmd := &cobra.Command{
		Use:        "ls OBJECT",
		SuggestFor: []string{"list"},
		Short:      "List an object's tags",
		Long: `Ls prints one NAME=VALUE a line, in order, as 'sluice tag' and 'sluice search' read
them. One that is not plain text on one line is in the shell's $'...' quotes.`,
		Example:           "  sluice tag ls blast\n  sluice tag ls blast/epoch=400 --json",
		Args:              arguments(1, 1),
		ValidArgsFunction: t.completeDataset(cobra.ShellCompDirectiveNoFileComp),
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := dart.CheckObject(args[0]); err != nil {
			return asUsage(err)
		}
		return t.use(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			tags, err := c.Tags(ctx, args[0])
			if err != nil {
				return err
			} else if asJSON {
				return con.printJSON(append([]client.Tag{}, tags...))
			} else if len(tags) == 0 {
				con.notef("%s has no tags", args[0])
			}
			for _, tag := range tags {
				text := tag.String()
				con.printf("%s\n", appendField(nil, []byte(text), !isPlain([]byte(text), "") || strings.TrimSpace(text) != text))
			}
			return nil
		})
	}
	addJSONFlag(cmd, &asJSON)
	t.addFlags(cmd)
	return cmd
}

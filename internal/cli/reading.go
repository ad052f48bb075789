package cli

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/internal/input"
	"github.com/sluicedb/sluice/internal/input/frame"
	"github.com/sluicedb/sluice/internal/record"
)

// delimiters are those that --delimiter takes.
const delimiters = ",;:|~^&! \t"

// reading holds the flags that say what files cannot about themselves.
type reading struct {
	format, schema, epochColumn, rowNumber string
	delimiter, decimal, thousands          string
	encoding                               codePage
	names, types, exclude, rename          []string
	nulls, skipLines                       []string
	epoch                                  natural
}

func (r *reading) addFlags(cmd *cobra.Command) {
	f := cmd.Flags()
	f.Var(&r.epoch, "epoch", "epoch of the files whose content and path give none")
	f.StringVar(&r.epochColumn, "epoch-column", "", "split a table into epochs by the whole numbers in column `COL`")
	f.StringVar(&r.format, "format", "", "read files as `FORMAT`: "+strings.Join(input.Formats(), ", ")+" (default by content and name)")
	f.StringVar(&r.schema, "schema", "", "the `COLUMNS` of raw records, such as energy:f32,id:u64")
	f.StringSliceVar(&r.exclude, "exclude", nil, "leave out the columns `A,B`")
	f.StringSliceVar(&r.rename, "rename", nil, "store a column under another name, `OLD=NEW`; may be repeated")
	f.StringVar(&r.rowNumber, "number-rows", "", "add the column `NAME` with each row's place in its frame, as an id for XYZ files")
	f.StringSliceVar(&r.names, "names", nil, "name the columns `A,B` of a table of text or a matrix (default its header, else c0,c1,...)")
	f.StringSliceVar(&r.types, "type", nil, "read a column of text as `COL=TYPE`, such as zip=string or x=f32; may be repeated")
	f.StringArrayVar(&r.nulls, "null", nil, "take cells that read `TEXT` as missing; may be repeated")
	f.StringVar(&r.delimiter, "delimiter", "", "the `CHARACTER` between cells, or tab, or space for any run of spaces (default by content)")
	f.StringVar(&r.decimal, "decimal", "", "the decimal `MARK`, . or , (default by content)")
	f.StringVar(&r.thousands, "thousands", "", "the `CHARACTER` that groups digits, or space (default none)")
	r.encoding.addFlag(cmd, "text")
	f.StringSliceVar(&r.skipLines, "skip-lines", nil, "leave out the `LINES` of a table of text, such as 1-3,90")
	rivals(cmd, "epoch", "epoch-column")
	completeFlag(cmd, cobra.FixedCompletions(input.Formats(), cobra.ShellCompDirectiveNoFileComp), "format")
}

// options checks the flags as far as that is possible without the files.
func (r *reading) options(cmd *cobra.Command) (o input.Options, err error) {
	o = input.Options{Format: r.format, EpochColumn: r.epochColumn, RowNumber: r.rowNumber}
	o.Names, o.Exclude, o.Nulls, o.Encoding = trimmed(r.names), trimmed(r.exclude), r.nulls, r.encoding.Encoding
	if given(cmd, "epoch") {
		o.Epoch = new(int64(r.epoch))
	}
	if r.schema != "" {
		if o.Schema, err = record.ParseSchema(r.schema); err != nil {
			return o, usagef("--schema: %w", err)
		}
	}
	switch {
	case r.format != "" && !slices.Contains(input.Formats(), r.format):
		return o, usagef("no format %q; the formats are %s", r.format, strings.Join(input.Formats(), ", "))
	case r.format == "raw" && o.Schema == nil:
		return o, usagef("--format raw needs --schema, such as energy:f32,id:u64")
	}
	err = cmp.Or(
		character(&o.Delimiter, "delimiter", r.delimiter, delimiters),
		character(&o.Decimal, "decimal", r.decimal, ".,"),
		character(&o.Thousands, "thousands", r.thousands, ".,' _"),
		eachValue(&o.Types, "type", r.types, parseColumnType),
		eachValue(&o.Rename, "rename", r.rename, parseRenaming),
		eachValue(&o.Skip, "skip-lines", r.skipLines, parseSpan),
	)
	if err == nil && o.Decimal != 0 && o.Decimal == o.Thousands {
		err = usagef("--decimal and --thousands are both %q", o.Decimal)
	}
	return o, err
}

func trimmed(names []string) (out []string) {
	for _, name := range names {
		out = append(out, strings.TrimSpace(name))
	}
	return out
}

// character reads a flag that is one of those allowed, or its name.
func character(to *byte, flag, text, allowed string) error {
	c := cmp.Or(map[string]string{"tab": "\t", `\t`: "\t", "space": " ", "comma": ",", "point": ".", "semicolon": ";"}[text], text)
	if len(c) > 1 || !strings.Contains(allowed, c) {
		return usagef("--%s %q is not one of the characters %q", flag, text, allowed)
	} else if c != "" {
		*to = c[0]
	}
	return nil
}

func eachValue[T any](to *[]T, flag string, texts []string, parse func(string) (T, error)) error {
	for _, text := range texts {
		v, err := parse(text)
		if err != nil {
			return usagef("--%s %q: %w", flag, text, err)
		}
		*to = append(*to, v)
	}
	return nil
}

// cutLast splits at the last "=", since a file may have one in a name.
func cutLast(text string) (before, after string, ok bool) {
	i := strings.LastIndexByte(text, '=')
	before, after = strings.TrimSpace(text[:max(i, 0)]), strings.TrimSpace(text[i+1:])
	return before, after, before != "" && after != ""
}

func parseColumnType(text string) (record.Column, error) {
	name, t, ok := cutLast(text)
	schema, err := record.ParseSchema("c:" + t)
	if !ok || err != nil || len(schema.Columns()) != 1 {
		return record.Column{}, errors.New("want COL=TYPE, where the type is i8 to i64, u8 to u64, f32, f64, bool or string")
	}
	c := schema.Columns()[0]
	c.Name = name
	return c, nil
}

func parseRenaming(text string) (input.Renaming, error) {
	from, to, ok := cutLast(text)
	if !ok {
		return input.Renaming{}, errors.New("want OLD=NEW")
	}
	return input.Renaming{From: from, To: to}, nil
}

func parseSpan(text string) (frame.Span, error) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	var first, last natural
	if first.Set(from) != nil || last.Set(to) != nil || first < 1 || last < first {
		return frame.Span{}, errors.New("want a line such as 3 or a range such as 1-3, counted from 1")
	}
	return frame.Span{First: int64(first), Last: int64(last)}, nil
}

package cli

import (
	"cmp"
	"fmt"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sluicedb/sluice/internal/envelope"
)

// build says what this program was made from, and which data it can open.
type build struct {
	// Version is a release's tag, Go's pseudo-version for another commit, or "devel".
	Version string `json:"version"`
	// Commit is empty if the toolchain did not record it.
	Commit string `json:"commit"`
	// Modified says that the source differed from the commit.
	Modified      bool   `json:"modified"`
	Go            string `json:"go"`
	Platform      string `json:"platform"`
	FormatsRead   []int  `json:"formats_read"`
	FormatWritten int    `json:"format_written"`
}

var pseudoVersion = regexp.MustCompile(`[-.]\d{14}-([0-9a-f]{12})$`)

// describe takes everything from the toolchain's own stamp, so that no way of building needs flags.
func describe(info *debug.BuildInfo) build {
	b := build{Version: "devel", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH, FormatWritten: envelope.Version}
	for format := 1; format <= envelope.Version; format++ {
		b.FormatsRead = append(b.FormatsRead, format)
	}
	if info == nil {
		return b
	}
	if strings.HasPrefix(info.Main.Version, "v") {
		b.Version = info.Main.Version
	}
	// Of a module that it fetched, go install records only the version.
	if m := pseudoVersion.FindStringSubmatch(b.Version); m != nil {
		b.Commit = m[1]
	}
	for _, s := range info.Settings {
		switch s.Key {
		case "vcs.revision":
			b.Commit = s.Value
		case "vcs.modified":
			b.Modified = s.Value == "true"
		}
	}
	return b
}

func thisBuild() build {
	info, _ := debug.ReadBuildInfo()
	return describe(info)
}

func (b build) String() string {
	commit := cmp.Or(b.Commit, "not recorded")
	if b.Modified {
		commit += ", modified"
	}
	return fmt.Sprintf("sluice %s\ncommit   %s\ngo       %s %s\nformats  reads %s; writes %d\n",
		b.Version, commit, b.Go, b.Platform, strings.Trim(fmt.Sprint(b.FormatsRead), "[]"), b.FormatWritten)
}

func newVersion(con *console) *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:               "version",
		Short:             "Print this program's version, and the file formats that it reads",
		Example:           "  sluice version\n  sluice version --json",
		Args:              arguments(0, 0),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(*cobra.Command, []string) error {
			if asJSON {
				return con.printJSON(thisBuild())
			}
			con.printf("%v", thisBuild())
			return nil
		},
	}
	addJSONFlag(cmd, &asJSON)
	return cmd
}

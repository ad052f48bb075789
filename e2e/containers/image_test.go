package containers

import (
	"archive/tar"
	"debug/elf"
	"io"
	"slices"
	"strings"
	"testing"
)

func TestImage(t *testing.T) {
	t.Parallel()
	s := newSite(t, nil)
	if user := must(t)(docker("inspect", "--format={{.Config.User}}", run)); user != "65532:65532" {
		t.Errorf("the user is %q", user)
	}
	binary, err := elf.Open(sluiceBinary())
	check(t, err)
	defer binary.Close()
	if slices.ContainsFunc(binary.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}

	base := append([]string{"run", "--network=none", "--cap-drop=ALL"}, s.labels()...)
	id := must(t)(docker(append([]string{"create"}, append(base[1:], run)...)...))
	var programs []string
	files := tar.NewReader(strings.NewReader(must(t)(docker("export", id))))
	for header, err := files.Next(); err != io.EOF; header, err = files.Next() {
		check(t, err)
		if header.Size > 0 && "/"+header.Name != certificates {
			programs = append(programs, header.Name)
		}
		if (header.Name == "data/" || header.Name == "tmp/") && header.Uid != 65532 {
			t.Errorf("/%s belongs to user %d", header.Name, header.Uid)
		}
	}
	if !slices.Equal(programs, []string{"usr/local/bin/sluice"}) {
		t.Errorf("the image holds %q", programs)
	}

	// Without daemons, on a new volume.
	base = append(base, "--read-only", "--volume="+s.newVolume(t)+":/data", "--volume="+tempDir(t, map[string]string{"in.csv": "e\n3\n1\n2\n"})+":/in:ro", run)
	must(t)(docker(append(base, "ingest", "small", "/in/in.csv", "--key=e")...))
	if got := must(t)(docker(append(base, "query", "small", "--min=2", "--columns=e", "--output=csv")...)); got != "e\n2\n3" {
		t.Errorf("the query gives %q", got)
	}
}

package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// readIndependently prints the frames of files as CSV, with the epoch first and
// a column for each that any frame has. It shares nothing with Sluice's readers.
const readIndependently = `
import csv, gzip, os, re, struct, sys, numpy

def lines(path):
    with (gzip.open if path.endswith(".gz") else open)(path, "rt") as f:
        return f.read().split("\n")

def lammps(path):
    text = lines(path)
    for i, line in enumerate(text):
        if line.startswith("ITEM: TIMESTEP"):
            step = int(text[i + 1])
        elif line.startswith("ITEM: NUMBER OF"):
            n = int(text[i + 1])
        elif line.startswith(("ITEM: ATOMS", "ITEM: ENTRIES")):
            yield step, line.split()[2:], [row.split() for row in text[i + 1:i + 1 + n]]

def cfg(path):
    text = [line.split() for line in lines(path) if line]
    names = ["mass", "element", "xs", "ys", "zs"] + [l[2] for l in text if l[0].startswith("aux")]
    body = [l for l in text if "=" not in l][1:]
    yield int(path.split(".")[-2]), names, [sum(body[i:i + 3], []) for i in range(0, len(body), 3)]

def xyz(path):
    text, frame = lines(path), 0
    while text and text[0].strip():
        n, names, logical = int(text[0]), ["species", "x", "y", "z"], []
        if found := re.search(r"Properties=species:S:1:pos:R:3:(\S+)", text[1]):
            for name, kind, count in re.findall(r"(\w+):(\w):(\d+)", found[1]):
                logical += [len(names)] * (kind == "L")
                names += [name] if count == "1" else ["%s[%d]" % (name, i + 1) for i in range(int(count))]
        rows = [[v[0] in "tT" if i in logical else v for i, v in enumerate(row.split())] for row in text[2:2 + n]]
        step = re.search(r"Timestep: (\d+)", text[1])
        yield int(step[1]) if step else frame, names, rows
        text, frame = text[2 + n:], frame + 1

def array(step, a):
    if a.dtype.names:
        return step, a.dtype.names, a.tolist()
    return step, ["c%d" % i for i in range(a.shape[1])], a.tolist()

def npy(path):
    yield array(0, numpy.load(path))

def vpic(path):
    kind = [(name, "<i4" if name == "i" else "<f4") for name in "dx dy dz i ux uy uz w".split()]
    yield array(struct.unpack_from("<i", open(path, "rb").read(35), 31)[0], numpy.fromfile(path, kind, offset=115))

frames = [frame for path in sys.argv[2:] for frame in globals()[sys.argv[1]](path)]
columns = list(dict.fromkeys(name for _, names, _ in frames for name in names))
out = csv.writer(sys.stdout)
out.writerow(["epoch"] + columns)
for step, names, rows in frames:
    places = [names.index(c) if c in names else -1 for c in columns]
    out.writerows([step] + [row[i] if i >= 0 else None for i in places] for row in rows)
`

// sameEnergies compares a result with a trace's files, which are too long to print.
const sameEnergies = `
import sys, numpy
want = numpy.sort(numpy.concatenate([numpy.fromfile(path, "<f4") for path in sys.argv[2:]]))
assert numpy.array_equal(numpy.load(sys.argv[1])["energy"], want)
`

// independently returns a DuckDB query for what Python reads in some files.
func independently(t *testing.T, format string, paths ...string) string {
	t.Helper()
	text := run(t, python(t), append([]string{"-c", readIndependently, format}, paths...)...)
	return fmt.Sprintf("FROM read_csv(%s, header = true, delim = ',', quote = '\"', escape = '\"', sample_size = -1)", sqlString(tempFile(t, "want.csv", []byte(text))))
}

// mustIngestAs stores files, and requires the columns and the rows of a DuckDB query.
// Values are compared in a type that holds both, so one that was narrowed differs.
func mustIngestAs(t *testing.T, want string, args ...string) {
	t.Helper()
	s, d := embedded(t), openDuck(t)
	s.run(t, append([]string{"ingest", "run"}, args...)...)
	d.exec(t, "CREATE TABLE got AS FROM %s", sqlString(s.export(t, "parquet", "run")))
	d.exec(t, "CREATE TABLE want AS %s", want)
	names := func(table string) []string { return d.rows(t, "SELECT column_name FROM (DESCRIBE %s)", table) }
	if got, want := names("got"), names("want"); !slices.Equal(got, want) {
		t.Fatalf("the columns are %v, want %v", got, want)
	}
	if d.rows(t, "SELECT count(*) FROM want")[0] == "0" {
		t.Fatal("there are no rows to compare")
	}
	for _, tables := range [][2]string{{"got", "want"}, {"want", "got"}} {
		if extra := d.rows(t, "FROM (FROM %s EXCEPT ALL FROM %s) LIMIT 3", tables[0], tables[1]); extra != nil {
			t.Errorf("only in %s:\n%s", tables[0], strings.Join(extra, "\n"))
		}
	}
}

func TestEveryRealInput(t *testing.T) {
	const table, impala = "SELECT 0 AS epoch, * FROM %s", "SELECT 0 AS epoch, * REPLACE (epoch_ns(timestamp_col) AS timestamp_col) FROM %s"
	// Each pattern has a reader in Python, a query, or the reason for a refusal.
	inputs := []struct {
		pattern, key, python, query, refusal string
		together                             bool
	}{
		{pattern: "vpic/*", key: "ux", python: "vpic", together: true},
		{pattern: "lammps/in.blast", refusal: "neither a dump nor a table"},
		{pattern: "lammps/animation*", key: "xs", python: "lammps"},
		{pattern: "lammps/detect*", key: "xu", python: "lammps"},
		{pattern: "lammps/nacl*", key: "vx", python: "lammps"},
		{pattern: "lammps/*", key: "x", python: "lammps"},
		{pattern: "xyz/*", key: "x", python: "xyz"},
		{pattern: "npy/exp*", key: "log_energy", python: "npy"},
		{pattern: "npy/*", key: "c0", python: "npy"},
		{pattern: "csv/Z*", key: "m", query: "SELECT 0 AS epoch, * FROM read_csv(%s, types = {Type1: VARCHAR, Type2: VARCHAR})"},
		{pattern: "csv/sdss*", key: "redshift", query: table},
		{pattern: "carp-queries/*", key: "c1", query: "SELECT 0 AS epoch, * FROM read_csv(%s, names = [c0, c1, c2])"},
		{pattern: "parquet/alltypes_plain*", key: "id", query: strings.Replace(impala, "(", "(decode(date_string_col) AS date_string_col, decode(string_col) AS string_col, ", 1)},
		{pattern: "parquet/alltypes*", key: "id", query: impala},
		{pattern: "parquet/byte*", key: "f32", query: table},
		{pattern: "parquet/floating*", key: "double_ieee754", query: table},
		{pattern: "parquet/int32*", key: "int32_field", query: table},
		{pattern: "parquet/nan*", key: "x", query: table},
		{pattern: "parquet/list*", refusal: "int64_list (nested), utf8_list (nested)"},
		{pattern: "hdf5/*", refusal: "python -m sluice ingest"},
		{pattern: "words/*", refusal: "ZIP archive"},
		{pattern: "README.md", refusal: "neither a dump nor a table"},
		{pattern: "SOURCES.tsv", refusal: `no column "key"; the columns are file, repo`},
	}
	root, covered := realInput(t, ""), map[string]bool{}
	t.Run("carp-trace", func(t *testing.T) {
		s := embedded(t)
		s.run(t, "ingest", "run", root+"/carp-trace")
		for _, step := range []string{"200", "2000"} {
			paths := glob(t, root, "carp-trace", "T."+step, "*")
			run(t, python(t), append([]string{"-c", sameEnergies, s.export(t, "npy", "run", "--epoch", step)}, paths...)...)
			for _, path := range paths {
				covered[path] = true
			}
		}
	})
	for _, in := range inputs {
		paths := slices.DeleteFunc(glob(t, root, in.pattern), func(path string) bool { return covered[path] })
		size := 1
		if in.together {
			size = max(1, len(paths))
		}
		for paths := range slices.Chunk(paths, size) {
			for _, path := range paths {
				covered[path] = true
			}
			t.Run(filepath.Base(paths[0]), func(t *testing.T) {
				switch args := slices.Concat(paths, []string{"--key", in.key}); {
				case in.refusal != "":
					embedded(t).try(t, "ingest", "run", paths[0], "--key", "key").fails(t, paths[0], in.refusal)
				case in.python != "":
					mustIngestAs(t, independently(t, in.python, paths...), args...)
				default:
					mustIngestAs(t, fmt.Sprintf(in.query, sqlString(paths[0])), args...)
				}
			})
		}
	}
	check(t, filepath.WalkDir(root+"/", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !covered[path] {
			t.Errorf("%s is not tested", path)
		}
		return err
	}))
	embedded(t).try(t, "ingest", "run", realInput(t, "csv/sdss_skyserver.csv"), "--id", "objid").fails(t, `"1.24E+18"`, "lost digits")
}

const everyStyle = `
lattice fcc 1.0
region box prism 0 3 0 3 0 3 0.5 0 0
create_box 1 box
create_atoms 1 box
mass 1 1.0
pair_style lj/cut 1.3
pair_coeff 1 1 1.0 1.0
velocity all create 1 4711
fix 1 all nve
compute ke all ke/atom
compute s all stress/atom NULL
compute p all pair/local dist eng
dump 1 all atom 10 atom.dump
dump_modify 1 image yes time yes units yes
dump 2 all custom 10 custom.*.%.dump id element x c_s[*] c_ke
dump_modify 2 element Ar thresh c_ke > 0.5 format float %20.17g
dump 3 all local 10 local.dump index c_p[*]
dump 4 all xyz 10 run.xyz
dump_modify 4 element Ar
dump 5 all cfg 10 run.*.cfg mass type xs ys zs id c_ke
run 20
`

func TestEveryStyleOfLAMMPS(t *testing.T) {
	dir := simulate(t, tempFile(t, "in", []byte(everyStyle)))
	for _, style := range [][3]string{
		{"atom.dump", "lammps", "xs"}, {"custom.*", "lammps", "c_s[2]"}, {"local.dump", "lammps", "c_p[1]"}, {"run.xyz", "xyz", "x"}, {"*.cfg", "cfg", "c_ke"},
	} {
		paths := glob(t, dir, style[0])
		mustIngestAs(t, independently(t, style[1], paths...), append(paths, "--key", style[2])...)
	}
}

func TestTablesThatOthersWrite(t *testing.T) {
	const rows = `SELECT (i % 3)::INT AS epoch, hash(i) AS id, (i % 200 - 100)::TINYINT AS small, sin(i) * 10 ^ (i % 40 - 20) AS x, (i / 8)::DECIMAL(18, 3) AS price,
		i % 2 = 0 AS even, CASE WHEN i > 29990 THEN i / 4 ELSE i END AS late, CASE WHEN i % 7 > 0 THEN 'é "' || i || e'",;\n' END AS note FROM range(30000) t(i)`
	d, dir := openDuck(t), t.TempDir()
	for i, options := range []string{
		"FORMAT csv", "FORMAT csv, DELIMITER ';', FORCE_QUOTE *, COMPRESSION gzip", "FORMAT csv, DELIMITER '\t', COMPRESSION zstd",
		"FORMAT parquet, ROW_GROUP_SIZE 8192", "FORMAT parquet, PARQUET_VERSION v2, COMPRESSION lz4_raw",
	} {
		path := filepath.Join(dir, fmt.Sprint("table", i))
		d.exec(t, "COPY (%s) TO %s (%s)", rows, sqlString(path), options)
		mustIngestAs(t, rows, path, "--epoch-column", "epoch", "--key", "x", "--id", "id")
	}

	const save = `
import sys, numpy
r = numpy.random.default_rng(1)
kind = numpy.dtype([("c0", ">f8"), ("h", "f2"), ("n", "u2"), ("s", "U3"), ("ok", "?")], align=True)
a = numpy.zeros(30000, kind)
a["c0"], a["h"], a["n"], a["s"], a["ok"] = r.normal(size=len(a)), r.normal(size=len(a)) / 1e4, r.integers(65536, size=len(a)), "éa", True
numpy.save(sys.argv[1] + "/a.npy", a)
numpy.save(sys.argv[1] + "/b.npy", numpy.asfortranarray(r.normal(size=(30000, 3))))
numpy.savetxt(sys.argv[1] + "/b.txt", numpy.load(sys.argv[1] + "/b.npy"), header="c0 c1 c2")
`
	run(t, python(t), "-c", save, dir)
	mustIngestAs(t, independently(t, "npy", dir+"/a.npy"), dir+"/a.npy", "--key", "c0")
	matrix := independently(t, "npy", dir+"/b.npy")
	mustIngestAs(t, matrix, dir+"/b.npy", "--key", "c0")
	mustIngestAs(t, matrix, dir+"/b.txt", "--key", "c0")
	for compressor, debian := range map[string]string{"bzip2": "bzip2", "xz": "xz-utils"} {
		packed := run(t, tool(t, compressor, "apt-get install "+debian), "-1", "-c", dir+"/b.npy")
		mustIngestAs(t, matrix, tempFile(t, "b", []byte(packed)), "--key", "c0")
	}
}

func TestFollowUntilASignal(t *testing.T) {
	frame := func(step int) string {
		return fmt.Sprintf("ITEM: TIMESTEP\n%d\nITEM: NUMBER OF ATOMS\n2\nITEM: ATOMS id x\n1 0.5\n2 1.25\n", step)
	}
	s, path := embedded(t), filepath.Join(t.TempDir(), "run.dump")
	p := start(t, s.command("ingest", "run", path, "--key", "x", "--follow"))
	p.awaitMessage(t, "waiting for")
	dump, err := os.Create(path)
	check(t, err)
	defer dump.Close()
	_, err = dump.WriteString(frame(0))
	check(t, err)
	p.awaitMessage(t, "epoch 0:")
	_, err = dump.WriteString(frame(10) + strings.TrimSuffix(frame(20), "5\n"))
	check(t, err)
	r := p.stop(t, os.Interrupt)
	r.ok(t)
	mustContain(t, r.command, r.stderr, "step 20, line 21: the rest has not been written yet", "steps 0 to 10 were stored")
	s.mustHold(t, "run", []string{"0 1 0.5", "0 2 1.25", "10 1 0.5", "10 2 1.25"})
}

func TestIngestOutlivesAStore(t *testing.T) {
	c, rows := startCluster(t, clusterOptions{storeFlags: []string{"--memory", smallMemory}}), particles(1, killedRows)
	// A file that is followed holds the epoch open, and unlike a pipe can be read again.
	path, victim := tempFile(t, "particles.bin", packed(t, rows)), c.daemon("store")
	file := start(t, c.command(ingestArgs(path, 1, "--follow", "--replicas", "1")...))
	eventually(t, func() error {
		if file.mustBeRunning(t); staged(t, victim.dir) == nil {
			return fmt.Errorf("nothing is staged in %s", victim.dir)
		}
		return nil
	})
	pipe := stallIngest(t, c.site, victim.dir, 2, rows)
	victim.stop(t, os.Kill)

	pipe.resume(t).fails(t, "a pipe cannot be read again")
	r := file.stop(t, os.Interrupt)
	r.ok(t)
	mustContain(t, r.command, r.stderr, "trying again", "epoch 1: 600,000 rows")
	c.mustHold(t, "run", epochRows(1, rows))
}

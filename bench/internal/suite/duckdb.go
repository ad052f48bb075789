package suite

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/sluicedb/sluice/bench/internal/duck"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/workload"
)

// layout is a way for DuckDB to write Parquet.
type layout struct {
	groupRows   int
	compression string
}

var defaultLayout = layout{workload.GroupRows, "uncompressed"}

func (l layout) String() string { return fmt.Sprintf("%d-row groups, %s", l.groupRows, l.compression) }

// options leaves out dictionaries, which DuckDB would try on every chunk of these
// columns and then give up.
func (l layout) options() string {
	return fmt.Sprintf("(FORMAT parquet, COMPRESSION %s, ROW_GROUP_SIZE %d, DICTIONARY_SIZE_LIMIT 0)", l.compression, l.groupRows)
}

// layouts are those among which DuckDB gets its best. A large copy takes a minute
// and ten gigabytes, so compression, which gains little on noise, is tried only at scale 1.
func (r *trial) layouts() []layout {
	all := []layout{{16384, "uncompressed"}, defaultLayout, {16384, "snappy"}, {workload.GroupRows, "snappy"}}
	if r.scale > 1 {
		return all[:2]
	}
	return all
}

// duck starts a database that lasts until the suite ends.
func (r *trial) duck() (*duck.DB, error) {
	db, err := duck.Open(r.path("spill"))
	if err == nil {
		r.atEnd(db.Close)
	}
	return db, err
}

// peerCopy is a Parquet file that DuckDB wrote.
type peerCopy struct {
	layout
	path string
}

// copies returns the rows in each layout, making the files that are not there yet.
func (r *trial) copies(rows workload.Workload, sorted bool, layouts ...layout) (copies []peerCopy, err error) {
	order := map[bool]string{false: "unsorted", true: "sorted"}[sorted]
	var missing []peerCopy
	for _, l := range layouts {
		c := peerCopy{l, filepath.Join(r.inputs, fmt.Sprintf("%s-%s-%d-%s-duckdb-%s.parquet", rows.Name, order, l.groupRows, l.compression, duck.Version()))}
		if _, err := os.Stat(c.path); err != nil {
			missing = append(missing, c)
		}
		copies = append(copies, c)
	}
	if missing == nil {
		return copies, nil
	}
	fmt.Fprintf(r.log, "(making %s Parquet copies of %d rows)\n", order, rows.Rows)
	source, partial := r.path("source.parquet"), r.path("partial.parquet")
	if err := os.MkdirAll(r.inputs, 0o777); err != nil {
		return nil, err
	}
	if err := rows.WriteParquet(r.ctx, source, sorted); err != nil {
		return nil, err
	}
	// A heap grown by the sort would spare an embedded Sluice its garbage collections.
	debug.FreeOSMemory()
	db, err := duck.Open(r.path("spill"))
	if err != nil {
		return nil, err
	}
	defer db.Close()
	for _, c := range missing {
		if err := cmp.Or(db.Exec(fmt.Sprintf("COPY (FROM %s) TO %s %s", parquet(source), duck.Quote(partial), c.options())), r.ctx.Err()); err != nil {
			return nil, err
		}
		// Only a whole file gets the name by which it is reused.
		if err := syncFile(partial); err != nil {
			return nil, err
		}
		if err := os.Rename(partial, c.path); err != nil {
			return nil, err
		}
	}
	return copies, cmp.Or(os.Remove(source), host.Sync(r.dir))
}

// setup is a way for DuckDB to read a sorted copy.
type setup struct {
	peerCopy
	// literal writes arguments into the statement instead of preparing it.
	literal bool
	// dataCache keeps files' contents in DuckDB's own memory, besides the page cache.
	dataCache bool
}

func (s setup) String() string {
	text := s.layout.String() + ", prepared"
	if s.literal {
		text = s.layout.String() + ", literal"
	}
	if s.dataCache {
		text += ", data cache"
	}
	return text
}

// setups returns every combination. A cold query can have no data cache.
func setups(files []peerCopy, cold bool) (all []setup) {
	for _, file := range files {
		for _, literal := range []bool{false, true} {
			if all = append(all, setup{file, literal, false}); !cold {
				all = append(all, setup{file, literal, true})
			}
		}
	}
	return all
}

// duckSide asks one statement with changing arguments.
func (r *trial) duckSide(s setup, t temperature, sql string, args func(i int) []any) entrant {
	query := (*duck.DB).Query
	if s.literal {
		query = (*duck.DB).QueryLiteral
	}
	return entrant{fmt.Sprintf("DuckDB (%s)", s), s.path, t, func() (engine, error) {
		db, err := duck.Open(r.path("spill"), fmt.Sprint("cache_local_files = ", s.dataCache))
		return engine{func(i int, use consumer) (int, error) { return query(db, use, sql, args(i)...) }, db.Close}, err
	}}
}

func parquet(pattern string) string {
	return fmt.Sprintf("read_parquet(%s, hive_partitioning = false)", duck.Quote(pattern))
}

// rangeSQL needs no ORDER BY on a sorted file, whose order DuckDB preserves.
func rangeSQL(pattern string) string {
	return fmt.Sprintf("FROM %s WHERE %s BETWEEN $1 AND $2", parquet(pattern), workload.Key)
}

func syncFile(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}

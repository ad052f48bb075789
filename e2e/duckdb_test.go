package e2e

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/sluicedb/sluice/client"
)

func TestDuckDBReadsEveryType(t *testing.T) {
	inBothModes(t, func(t *testing.T, s site) {
		s.mustHold(t, "run", writeAwkward(t, s))

		d := openDuck(t)
		var want []string
		for column := range slices.Chunk([]string{
			"epoch", "BIGINT", "key", "FLOAT", "id", "UBIGINT",
			"i8", "TINYINT", "i16", "SMALLINT", "i32", "INTEGER", "i64", "BIGINT",
			"u8", "UTINYINT", "u16", "USMALLINT", "u32", "UINTEGER",
			"rare", "DOUBLE", "void", "FLOAT", "f64", "DOUBLE", "flag", "BOOLEAN", "text", "VARCHAR",
			"maybeint", "SMALLINT", "maybeid", "UBIGINT", "maybereal", "DOUBLE", "maybeflag", "BOOLEAN", "maybetext", "VARCHAR",
		}, 2) {
			want = append(want, rowText(column[0], column[1]))
		}
		for _, files := range []string{s.published("run"), s.export(t, "parquet", "run")} {
			sameRows(t, "the columns of "+files, d.rows(t, "SELECT column_name, column_type FROM (DESCRIBE FROM %s)", sqlString(files)), want)
		}

		// A pattern that matches no file is an error to DuckDB, so an empty epoch needs one.
		sameRows(t, "the empty epoch", d.read(t, filepath.Join(s.dir, "run", "epoch=20", "*.parquet")), nil)
		sameRows(t, "an empty result", d.read(t, s.export(t, "parquet", "run", "--epoch", "20")), nil)
	})
}

func TestDuckDBReadsNullKeys(t *testing.T) {
	inBothModes(t, func(t *testing.T, s site) {
		s.mustHold(t, "run", write(t, s.sdk(t), client.EpochSpec{Dataset: "run", Key: "maybereal"}, awkwardRows(3, 5000)))
	})
}

// DuckDB skips row groups by their statistics, and takes NaN for the greatest number.
func TestDuckDBPrunesCorrectly(t *testing.T) {
	inBothModes(t, func(t *testing.T, s site) {
		writeAwkward(t, s)
		d := openDuck(t)
		narrow := d.rows(t, `SELECT 1 FROM parquet_metadata(%s) WHERE path_in_schema = 'key'
			AND stats_max_value::DOUBLE - stats_min_value::DOUBLE < 0.5`, sqlString(s.published("run")))
		if len(narrow) < 5 {
			t.Fatalf("only %d row groups have narrow key statistics, so DuckDB has little to prune by", len(narrow))
		}
		for name, files := range map[string]string{"stored": s.published("run"), "exported": s.export(t, "parquet", "run")} {
			d.exec(t, "CREATE TABLE %s AS FROM %s", name, sqlString(files))
			for _, filter := range []string{
				"key BETWEEN 0.3 AND 0.31", "key > 2", "key < -2", "key = 0", "key >= 0", "key <= '-0'::FLOAT",
				"key = 'inf'::FLOAT", "key = '-inf'::FLOAT", "key > 'inf'::FLOAT", "key = 'nan'::FLOAT", "isnan(key)",
				"rare > 2", "rare = 'nan'::DOUBLE", "rare < 0.001", "NOT rare <= 1",
				"void > 2", "void = 'nan'::FLOAT", "void < 0.01", "void IS NOT NULL",
				"f64 = 0", "f64 > 'inf'::DOUBLE", "maybereal > 'inf'::DOUBLE", "maybereal IS NULL",
				"id >= 9223372036854775808", "id < 100", "maybeid = 18446744073709551615",
				"i8 = -128", "i16 < -32000", "i32 = 2147483647", "i64 < -9223372036854775807",
				"u8 = 255", "u16 > 65000", "u32 > 2147483648", "flag", "NOT maybeflag",
				"maybeint IS NULL", "maybeint IS NOT NULL", "maybeint < 0",
				"text = ''", "text > 'z'", "text = repeat('é', 150)", "maybetext = 'Ångström 粒子'", "maybetext IS NULL",
				"epoch = 30",
			} {
				want := d.rows(t, "SELECT epoch, id FROM %s WHERE %s", name, filter)
				if len(want) == 0 {
					t.Errorf("%s selects nothing, and so tests nothing", filter)
				}
				sameRows(t, name+" rows where "+filter, d.rows(t, "SELECT epoch, id FROM %s WHERE %s", sqlString(files), filter), want)
			}
		}
		sameRows(t, "a range in Sluice against DuckDB",
			d.read(t, s.export(t, "parquet", "run", "--min", "0", "--max", "inf")),
			d.rows(t, "SELECT epoch, * EXCLUDE (epoch) FROM %s WHERE key BETWEEN 0 AND 'inf'::FLOAT", sqlString(s.published("run"))))
	})
}

func TestDuckDBFollowsReplaceAndRemove(t *testing.T) {
	inBothModes(t, func(t *testing.T, s site) {
		epochs := make([][]string, 4)
		for i := range epochs {
			epochs[i] = s.ingest(t, int64(i), particles(uint64(i), 10000))
		}
		// So few rows that some stores get none, and must still drop their old ones.
		again := particles(9, 2)
		s.try(t, ingestArgs(tempFile(t, "again.bin", packed(t, again)), 1)...).fails(t, "--replace")
		s.mustHold(t, "run", slices.Concat(epochs...))

		epochs[1] = s.ingest(t, 1, again, "--replace")
		s.mustHold(t, "run", slices.Concat(epochs...))

		s.run(t, "rm", "run", "--epoch", "2..3")
		s.mustHold(t, "run", slices.Concat(epochs[:2]...))

		s.run(t, "rm", "run")
		s.try(t, "query", "run").fails(t, "run")
		if left := append(glob(t, s.published("run")), staged(t, s.dir)...); len(left) > 0 {
			t.Errorf("rm left %v", left)
		}
	})
}

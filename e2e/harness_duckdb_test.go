package e2e

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"

	_ "github.com/duckdb/duckdb-go/v2"
)

// duck is an in-memory DuckDB.
type duck struct{ db *sql.DB }

func openDuck(t *testing.T) duck {
	t.Helper()
	// Parquet is built in; nothing may be downloaded.
	db, err := sql.Open("duckdb", "?autoinstall_known_extensions=false")
	check(t, err)
	t.Cleanup(func() { check(t, db.Close()) })
	return duck{db}
}

// sqlString quotes a path for SQL.
func sqlString(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func (d duck) exec(t *testing.T, format string, args ...any) {
	t.Helper()
	_, err := d.db.ExecContext(t.Context(), fmt.Sprintf(format, args...))
	check(t, err)
}

// rows returns a query's result as [rowText] writes it.
func (d duck) rows(t *testing.T, format string, args ...any) (out []string) {
	t.Helper()
	query := fmt.Sprintf(format, args...)
	rows, err := d.db.QueryContext(t.Context(), query)
	if err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	defer rows.Close()
	columns, err := rows.Columns()
	check(t, err)
	values, targets := make([]any, len(columns)), make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		check(t, rows.Scan(targets...))
		out = append(out, rowText(values...))
	}
	check(t, rows.Err())
	return out
}

// read returns all rows of the Parquet files that match a pattern. The epoch,
// whether it is a column or a directory's name, comes first.
func (d duck) read(t *testing.T, pattern string) []string {
	t.Helper()
	return d.rows(t, "SELECT epoch, * EXCLUDE (epoch) FROM %s", sqlString(pattern))
}

// mustHold requires that Sluice, and DuckDB on Sluice's files, both find just these rows.
func (s site) mustHold(t *testing.T, dataset string, want []string) {
	t.Helper()
	d := openDuck(t)
	sameRows(t, "sluice query", d.read(t, s.export(t, "parquet", dataset)), want)
	sameRows(t, "DuckDB on the data directory", d.read(t, s.published(dataset)), want)
}

// Package duck runs DuckDB through the driver's low-level mapping, which hands
// over whole column chunks. database/sql would box every value, and so time the
// driver rather than DuckDB.
package duck

import (
	"errors"
	"fmt"
	"strings"
	"unsafe"

	"github.com/duckdb/duckdb-go/v2/mapping"
)

// Version is DuckDB's.
func Version() string { return mapping.LibraryVersion() }

// Quote returns text as an SQL literal.
func Quote(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// DB is an in-memory database with caches of its own. It uses all cores.
type DB struct {
	db         mapping.Database
	conn       mapping.Connection
	statements map[string]mapping.PreparedStatement
}

// Open starts a database that caches Parquet metadata and spills to a directory.
func Open(spill string, settings ...string) (*DB, error) {
	d := &DB{statements: map[string]mapping.PreparedStatement{}}
	if mapping.Open(":memory:", &d.db) != mapping.StateSuccess || mapping.Connect(d.db, &d.conn) != mapping.StateSuccess {
		d.Close()
		return nil, errors.New("cannot start DuckDB")
	}
	for _, setting := range append([]string{"autoinstall_known_extensions = false", "parquet_metadata_cache = true", "temp_directory = " + Quote(spill)}, settings...) {
		if err := d.Exec("SET " + setting); err != nil {
			d.Close()
			return nil, err
		}
	}
	return d, nil
}

// Close frees the database.
func (d *DB) Close() {
	for _, s := range d.statements {
		mapping.DestroyPrepare(&s)
	}
	clear(d.statements)
	mapping.Disconnect(&d.conn)
	mapping.Close(&d.db)
}

func failure(sql, why string) error { return fmt.Errorf("DuckDB, %.200s: %s", sql, why) }

// Exec runs statements and drops their results.
func (d *DB) Exec(sql string) error {
	_, err := d.QueryLiteral(nil, sql)
	return err
}

func (d *DB) prepare(sql string, args []any) (mapping.PreparedStatement, error) {
	s, ok := d.statements[sql]
	if !ok {
		if mapping.Prepare(d.conn, sql, &s) != mapping.StateSuccess {
			defer mapping.DestroyPrepare(&s)
			return s, failure(sql, mapping.PrepareError(s))
		}
		d.statements[sql] = s
	}
	for i, arg := range args {
		state := mapping.StateError
		switch v := arg.(type) {
		case float32:
			state = mapping.BindFloat(s, mapping.IdxT(i+1), v)
		case uint64:
			state = mapping.BindUInt64(s, mapping.IdxT(i+1), v)
		}
		if state != mapping.StateSuccess {
			return s, failure(sql, fmt.Sprintf("cannot bind %v", arg))
		}
	}
	return s, nil
}

// Query runs a statement, which is prepared once, and fetches every chunk of its
// result. Arguments are float32 or uint64. If use is not nil it is lent each
// chunk as packed rows, which is slow and only for checking.
func (d *DB) Query(use func(rows []byte, width int), sql string, args ...any) (rows int, err error) {
	s, err := d.prepare(sql, args)
	if err != nil {
		return 0, err
	}
	var result mapping.Result
	defer mapping.DestroyResult(&result)
	if mapping.ExecutePrepared(s, &result) != mapping.StateSuccess {
		return 0, failure(sql, mapping.ResultError(&result))
	}
	return fetch(&result, use)
}

// QueryLiteral is Query with the arguments written into the statement. That can
// be faster, since DuckDB plans a Parquet scan anew for each execution anyway.
func (d *DB) QueryLiteral(use func(rows []byte, width int), sql string, args ...any) (rows int, err error) {
	var pairs []string
	for i, arg := range args {
		kind := "UBIGINT"
		if _, ok := arg.(float32); ok {
			kind = "FLOAT"
		}
		pairs = append(pairs, fmt.Sprint("$", i+1), fmt.Sprintf("'%v'::%s", arg, kind))
	}
	sql = strings.NewReplacer(pairs...).Replace(sql)
	var result mapping.Result
	defer mapping.DestroyResult(&result)
	if mapping.Query(d.conn, sql, &result) != mapping.StateSuccess {
		return 0, failure(sql, mapping.ResultError(&result))
	}
	return fetch(&result, use)
}

func fetch(result *mapping.Result, use func(rows []byte, width int)) (rows int, err error) {
	var packer packer
	if use != nil {
		if packer, err = newPacker(result); err != nil {
			return 0, err
		}
	}
	for chunk := mapping.FetchChunk(*result); chunk.Ptr != nil; chunk = mapping.FetchChunk(*result) {
		n := int(mapping.DataChunkGetSize(chunk))
		if rows += n; use != nil {
			use(packer.pack(chunk, n), packer.width)
		}
		mapping.DestroyDataChunk(&chunk)
	}
	return rows, nil
}

// packer turns columns into rows.
type packer struct {
	sizes []int
	width int
	buf   []byte
}

func newPacker(result *mapping.Result) (p packer, err error) {
	sizes := map[mapping.Type]int{mapping.TypeFloat: 4, mapping.TypeBigInt: 8, mapping.TypeUBigInt: 8}
	for col := range mapping.ColumnCount(result) {
		size := sizes[mapping.ColumnType(result, col)]
		if size == 0 {
			return p, fmt.Errorf("DuckDB's column %s has an unexpected type", mapping.ColumnName(result, col))
		}
		p.sizes, p.width = append(p.sizes, size), p.width+size
	}
	p.buf = make([]byte, p.width*int(mapping.VectorSize()))
	return p, nil
}

func (p *packer) pack(chunk mapping.DataChunk, n int) []byte {
	at := 0
	for col, size := range p.sizes {
		values := unsafe.Slice((*byte)(mapping.VectorGetData(mapping.DataChunkGetVector(chunk, mapping.IdxT(col)))), n*size)
		for row := range n {
			copy(p.buf[row*p.width+at:], values[row*size:][:size])
		}
		at += size
	}
	return p.buf[:n*p.width]
}

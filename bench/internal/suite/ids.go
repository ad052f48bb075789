package suite

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/sluicedb/sluice/bench/internal/duck"
	"github.com/sluicedb/sluice/bench/internal/host"
	"github.com/sluicedb/sluice/bench/internal/measure"
	"github.com/sluicedb/sluice/bench/internal/report"
	"github.com/sluicedb/sluice/bench/internal/workload"
	"github.com/sluicedb/sluice/client"
)

const (
	manyIDs    = 1000
	manyEpochs = 10
	// indexed is the directory of the epochs with an id index.
	indexed = "indexed"
)

var columnsAndEpoch = append(workload.Names(), "epoch")

func (r *trial) idsOf(rows ...int) []uint64 {
	ids := make([]uint64, len(rows))
	for i, row := range rows {
		ids[i] = r.rows.IDOf(row)
	}
	return ids
}

func ids(r *trial) error {
	files, err := r.copies(r.rows, true, r.layouts()...)
	if err != nil {
		return err
	}
	epochs := manyEpochs
	if r.scale > 1 {
		epochs = r.LargeEpochs
	}
	c, err := r.open(indexed)
	if err != nil {
		return err
	}
	r.Text("Sluice is embedded and all lookups are warm. DuckDB reads key-sorted Parquet in the best of its setups. "+
		"All %d epochs have the same rows, so DuckDB's are hard links to one cached file. Peak memory with an id is in the memory suite.", epochs)
	r.Comparisons()
	if err := r.ingestWithID(c, epochs); err != nil {
		return err
	}
	if err := r.oneID(files); err != nil {
		return err
	}
	if err := r.histories(c, files, epochs); err != nil {
		return err
	}
	return r.indexFigures(c)
}

// ingestWithID leaves so many equal epochs behind.
func (r *trial) ingestWithID(c *client.Client, epochs int) error {
	rows, release, err := r.resident()
	if err != nil {
		return err
	}
	defer release()
	plain, err := r.open("plain")
	if err != nil {
		return err
	}
	defer plain.Close()
	with, without := r.writer("Ingest with an id", c, withID, rows), r.writer("ingest without", plain, keyed, rows)
	if err := measure.Race(r.ctx, 1, r.repeats(), with, without); err != nil {
		return err
	}
	r.Cost(with.Name, with, without, report.Seconds, report.AtMost(1.4))
	if err := cmp.Or(r.clear(plain), r.profile("ingest", with)); err != nil {
		return err
	}
	e := withID
	for e.Epoch = 1; e.Epoch < int64(epochs); e.Epoch++ {
		if err := r.write(c, e, rows); err != nil {
			return err
		}
	}
	return nil
}

func (r *trial) oneID(files []peerCopy) error {
	ids := r.idsOf(r.rows.Sample(3*r.repeats(), r.Seed)...)
	var peers []entrant
	for _, s := range setups(files, false) {
		sql := fmt.Sprintf("FROM %s WHERE %s = $1", parquet(s.path), workload.ID)
		peers = append(peers, r.duckSide(s, warm, sql, func(i int) []any { return []any{ids[i]} }))
	}
	places, err := r.heat(max(1, r.fewRepeats()/r.scale), workload.ByID, peers)
	if err != nil {
		return err
	}
	sluice := r.sluiceSide(indexed, warm, func(c *client.Client, i int, use consumer) (answer, error) {
		return r.track(c, ids[i:i+1], 1, columns, use)
	})
	ours, best, err := r.duel("one", len(ids), workload.ByID, sluice, peers[places[0]], peers[places[1]])
	if err == nil {
		r.Speedup(fmt.Sprintf("One id, %d different ones", len(ids)), ours, best, report.Millis, report.AtLeast(50))
	}
	return err
}

// idSet is a way to write a set of ids in SQL.
type idSet struct{ name, sql string }

var idSets = []idSet{{"join", "(SELECT unnest([%s]::UBIGINT[]))"}, {"IN list", "(%s)"}}

// duckHistories reads so many hard links to a file as epochs. A data cache would
// hold each link apart, which is more than fits in memory.
func (r *trial) duckHistories(file peerCopy, set idSet, questions [][]uint64, epochs int) (entrant, error) {
	dir, err := os.MkdirTemp(r.dir, "links")
	if err != nil {
		return entrant{}, err
	}
	for epoch := range epochs {
		sub := filepath.Join(dir, fmt.Sprint("epoch=", epoch))
		if err := cmp.Or(os.Mkdir(sub, 0o777), os.Link(file.path, filepath.Join(sub, "rows.parquet"))); err != nil {
			return entrant{}, err
		}
	}
	var statements []string
	for _, ids := range questions {
		texts := make([]string, len(ids))
		for i, id := range ids {
			texts[i] = strconv.FormatUint(id, 10) + "::UBIGINT"
		}
		statements = append(statements, fmt.Sprintf("FROM read_parquet(%s, hive_partitioning = true) WHERE %s IN %s ORDER BY %[2]s, epoch",
			duck.Quote(filepath.Join(dir, "*", "*.parquet")), workload.ID, fmt.Sprintf(set.sql, strings.Join(texts, ","))))
	}
	return entrant{fmt.Sprintf("DuckDB (%s, %s)", file.layout, set.name), dir, warm, func() (engine, error) {
		db, err := duck.Open(r.path("spill"))
		return engine{func(i int, use consumer) (int, error) { return db.Query(use, statements[i]) }, db.Close}, err
	}}, nil
}

func (r *trial) histories(c *client.Client, files []peerCopy, epochs int) error {
	// DuckDB reads nearly everything for each question, so there are few, and its
	// setup is chosen on one epoch.
	var questions [][]uint64
	for i := range max(1, r.fewRepeats()/r.scale) {
		rows := r.rows.Sample(manyIDs, r.Seed+uint64(i))
		questions = append(questions, r.idsOf(rows...))
		got := &workload.Digest{Order: workload.ByID}
		_, err := r.track(c, questions[i], epochs, columnsAndEpoch, got.Add)
		if err := cmp.Or(err, got.Check(r.rows.Histories(rows, epochs))); err != nil {
			return err
		}
	}
	var candidates, peers []entrant
	for _, file := range files {
		for _, set := range idSets {
			candidate, candidateErr := r.duckHistories(file, set, questions, 1)
			peer, err := r.duckHistories(file, set, questions, epochs)
			if err := cmp.Or(candidateErr, err); err != nil {
				return err
			}
			candidates, peers = append(candidates, candidate), append(peers, peer)
		}
	}
	places, err := r.heat(1, workload.ByID, candidates)
	if err != nil {
		return err
	}
	// The losers' pages would crowd out those of the race.
	for i, file := range files {
		if i != places[0]/len(idSets) {
			if err := host.Evict(file.path); err != nil {
				return err
			}
		}
	}
	sluice := r.sluiceSide(indexed, warm, func(c *client.Client, i int, use consumer) (answer, error) {
		return r.track(c, questions[i], epochs, columnsAndEpoch, use)
	})
	ours, best, err := r.duel("many", len(questions), workload.ByID, sluice, peers[places[0]])
	if err == nil {
		r.Speedup(fmt.Sprintf("%d ids over %d epochs", manyIDs, epochs), ours, best, report.Millis, report.AtLeast(5))
	}
	return err
}

// blocksRead returns the mean over lookups of one id each, which must find so many rows.
func (r *trial) blocksRead(c *client.Client, ids []uint64, rows int) (measure.Sample, error) {
	var blocks int64
	for i, id := range ids {
		a, err := r.track(c, ids[i:i+1], 1, columns, nil)
		if err != nil || a.rows != rows {
			return nil, cmp.Or(err, fmt.Errorf("wrong answer: %d rows for id %d, not %d", a.rows, id, rows))
		}
		blocks += a.stats.BlocksRead
	}
	return measure.Sample{float64(blocks) / float64(len(ids))}, nil
}

func (r *trial) indexFigures(c *client.Client) error {
	stored, err := c.Inspect(r.ctx, dataset, 0)
	if err != nil {
		return err
	}
	r.Figures()
	r.Figure("Index bytes a row", measure.Sample{float64(stored.IDIndexBytes) / float64(stored.Rows)}, report.Plain, report.AtMost(3.5))

	ids := r.idsOf(r.rows.Sample(400*r.Repeats, r.Seed)...)
	blocks, err := r.blocksRead(c, ids, 1)
	if err != nil {
		return err
	}
	r.Figure(fmt.Sprintf("Blocks read for one id, mean of %d", len(ids)), blocks, report.Plain, report.AtMost(1.2))
	for i := range ids {
		ids[i] ^= 1
	}
	if blocks, err = r.blocksRead(c, ids, 0); err != nil {
		return err
	}
	r.Figure("The same for an absent id", blocks, report.Plain, report.Target{})

	rows := r.rows.Sample(1_000_000, r.Seed)
	got := &workload.Digest{Order: workload.ByID}
	if _, err := r.track(c, r.idsOf(rows...), 1, columnsAndEpoch, got.Add); err != nil {
		return err
	}
	r.Figure(fmt.Sprintf("False negatives among %d ids", len(rows)), measure.Sample{float64(len(rows) - got.Rows)}, report.Plain, report.AtMost(0))
	return got.Check(r.rows.Histories(rows, 1))
}

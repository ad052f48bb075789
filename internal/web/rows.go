package web

import (
	"fmt"
	"strings"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/record"
)

// These bound what one answer holds. A download has all.
const (
	maxKept      = 1 << 20
	maxKeptBytes = 32 << 20
	cellBytes    = 32 // besides its text
	maxCellRunes = 200
)

// start looks ids up if the form has any, and else runs its query.
func (c call) start() (*client.Result, error) {
	q, err := c.query()
	if err != nil {
		return nil, err
	}
	track := client.Track{Dataset: q.Dataset, Epochs: q.Epochs, Columns: q.Columns}
	for text := range strings.FieldsFuncSeq(c.field("ids"), func(r rune) bool { return r == ',' }) {
		id, err := client.ParseID(text)
		if err != nil {
			return nil, err
		}
		track.IDs = append(track.IDs, id)
	}
	if c.PostForm.Has("ids") {
		return c.client.Track(c.Context(), track)
	}
	return c.client.Query(c.Context(), q)
}

// table has the first rows of a result, and what the whole of it cost.
type table struct {
	Columns []client.Column `json:"columns"`
	// Rows holds text, which keeps 64-bit integers, NaN and the infinities as they are.
	Rows   [][]*string  `json:"rows"`
	Count  int64        `json:"count"`
	Stats  client.Stats `json:"stats"`
	Absent []string     `json:"absent"`
}

// rows reads a result to its end, and answers with as many rows as the field "keep" says.
func rows(c call) (any, error) {
	keep, err := number("keep", c.field("keep"), maxKept)
	if err != nil {
		return nil, err
	}
	r, err := c.start()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	t, room := table{Columns: r.Columns(), Rows: [][]*string{}, Absent: []string{}}, maxKeptBytes
	t.Count, err = frontend.Drain(r, func(b *record.Batch) error {
		for row := 0; row < b.Len() && len(t.Rows) < int(keep) && room > 0; row++ {
			cells := make([]*string, len(t.Columns))
			for col := range cells {
				if room -= cellBytes; !b.IsNull(row, col) {
					cells[col] = new(cellText(b.Value(row, col)))
					room -= len(*cells[col])
				}
			}
			t.Rows = append(t.Rows, cells)
		}
		return nil
	})
	t.Stats = r.Stats()
	for _, id := range r.Absent() {
		t.Absent = append(t.Absent, id.String())
	}
	return t, err
}

func cellText(value any) string {
	text := fmt.Sprint(value)
	if short := fmt.Sprintf("%.*s", maxCellRunes, text); len(short) < len(text) {
		return short + "…"
	}
	return text
}

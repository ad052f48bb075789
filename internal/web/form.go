package web

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/wire"
)

// maxEpochs is the most epochs that a call may list to have an answer for each.
const maxEpochs = 128

func (c call) field(name string) string { return c.PostForm.Get(name) }

func (c call) dataset() (string, error) {
	return c.field("dataset"), wire.CheckDataset(c.field("dataset"))
}

// number reads a whole number from 0 to most. An empty one is 0.
func number(name, text string, most int64) (int64, error) {
	n, err := strconv.ParseInt(cmp.Or(text, "0"), 10, 64)
	if err != nil || n < 0 || n > most {
		return 0, fault.Invalid.Errorf("%s %.60q is not a whole number from 0 to %d", name, text, most)
	}
	return n, nil
}

// parseEpochs takes an empty field for all epochs.
func parseEpochs(text string) (client.Epochs, error) {
	first, last, err := frontend.ParseEpochs(cmp.Or(text, "all"))
	if err != nil {
		return client.Epochs{}, fmt.Errorf("epoch %.60q: %w", text, err)
	}
	return client.Between(first, last), nil
}

// query reads the fields that choose rows, which are named as the flags of 'sluice query' are.
func (c call) query() (q client.Query, err error) {
	q = client.Query{By: c.field("by"), Where: c.field("where"), Columns: c.PostForm["columns"], Descending: c.field("desc") != ""}
	if least := c.field("min"); least != "" {
		q.Min = least
	}
	if greatest := c.field("max"); greatest != "" {
		q.Max = greatest
	}
	if q.Dataset, err = c.dataset(); err != nil {
		return q, err
	}
	if q.Limit, err = number("limit", c.field("limit"), math.MaxInt64); err != nil {
		return q, err
	}
	q.Epochs, err = parseEpochs(c.field("epoch"))
	return q, err
}

// each answers for every value of the field "each", in order.
func each[T any](c call, answer func(value string) (T, error)) (answers []T, err error) {
	values := c.PostForm["each"]
	if len(values) > maxEpochs {
		return nil, fault.Invalid.Errorf("%d answers were asked for at once; the limit is %d", len(values), maxEpochs)
	}
	answers = make([]T, len(values))
	for i := 0; i < len(values) && err == nil; i++ {
		answers[i], err = answer(values[i])
	}
	return answers, err
}

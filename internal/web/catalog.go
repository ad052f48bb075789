package web

import (
	"slices"

	"github.com/sluicedb/sluice/client"
)

// maxMatches is the most objects that a search lists.
const maxMatches = 500

type dataset struct {
	Name   string `json:"name"`
	Epochs int    `json:"epochs"`
	Rows   int64  `json:"rows"`
	Bytes  int64  `json:"bytes"`
}

func (config Config) datasets(c call) (any, error) {
	all := []dataset{}
	for e, err := range c.client.List(c.Context(), "", client.Epochs{}) {
		if err != nil {
			return nil, err
		}
		if len(all) == 0 || all[len(all)-1].Name != e.Dataset {
			all = append(all, dataset{Name: e.Dataset})
		}
		d := &all[len(all)-1]
		d.Epochs, d.Rows, d.Bytes = d.Epochs+1, d.Rows+e.Rows, d.Bytes+e.Bytes
	}
	return map[string]any{"datasets": all, "target": config.Target(hostOf(c.Request))}, nil
}

type epoch struct {
	// Epoch is text because JavaScript would round it.
	Epoch int64 `json:"epoch,string"`
	// Columns is left out where the epoch before has the same.
	Columns     []client.Column `json:"columns,omitempty"`
	Key         string          `json:"key"`
	ID          string          `json:"id"`
	Indexes     []string        `json:"indexes"`
	Rows        int64           `json:"rows"`
	KeylessRows int64           `json:"keyless_rows"`
	Bytes       int64           `json:"bytes"`
	Min         client.Key      `json:"min"`
	Max         client.Key      `json:"max"`
}

func epochs(c call) (any, error) {
	name, err := c.dataset()
	if err != nil {
		return nil, err
	}
	var all []epoch
	var before []client.Column
	for e, err := range c.client.List(c.Context(), name, client.Epochs{}) {
		if err != nil {
			return nil, err
		}
		if slices.Equal(e.Columns, before) {
			e.Columns = nil
		} else {
			before = e.Columns
		}
		all = append(all, epoch{e.Epoch, e.Columns, e.Key, e.ID, e.Indexes, e.Rows, e.KeylessRows, e.Bytes, e.Min, e.Max})
	}
	return all, nil
}

type tag struct {
	Name  string `json:"name"`
	Value string `json:"value"`
	// Pattern finds just this tag.
	Pattern string `json:"pattern"`
}

func tags(c call) (any, error) {
	return each(c, func(object string) ([]tag, error) {
		found, err := c.client.Tags(c.Context(), object)
		all := make([]tag, len(found))
		for i, t := range found {
			all[i] = tag{t.Name, t.Value, t.String()}
		}
		return all, err
	})
}

func search(c call) (any, error) {
	objects := []string{}
	for object, err := range c.client.Search(c.Context(), client.Search{Patterns: c.PostForm["pattern"], Limit: maxMatches + 1}) {
		if err != nil {
			return nil, err
		}
		objects = append(objects, object)
	}
	return map[string]any{"objects": objects[:min(len(objects), maxMatches)], "more": len(objects) > maxMatches}, nil
}

package catalog

import (
	"context"
	"errors"
)

var drained = []byte("draining\n")

// Draining lists the volumes that are to hold nothing.
func (c Catalog) Draining(ctx context.Context) ([]string, error) { return c.List(ctx, "draining") }

// SetDraining adds a volume to those, or takes it out.
func (c Catalog) SetDraining(ctx context.Context, volume string, on bool) error {
	old, value := drained, []byte(nil)
	if on {
		old, value = value, old
	}
	if err := c.Swap(ctx, "draining/"+volume, old, value); !errors.Is(err, ErrChanged) {
		return err
	}
	return nil
}

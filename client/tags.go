package client

import (
	"context"
	"fmt"
	"strings"
)

// Tag is a label on an object.
type Tag struct{ Name, Value string }

// ParseTag reads NAME=VALUE.
func ParseTag(text string) (Tag, error) {
	name, value, _ := strings.Cut(text, "=")
	return Tag{name, value}, nil
}

// EpochObject is the name under which an epoch is tagged.
func EpochObject(dataset string, epoch int64) string {
	return fmt.Sprintf("%s/epoch=%d", dataset, epoch)
}

// AddTags sets tags on an object.
func (c *Client) AddTags(ctx context.Context, object string, tags ...Tag) error { return nil }

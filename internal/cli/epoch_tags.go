package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/input"
)

// maxAutomaticTags bounds what a file's comment can add to one epoch.
const maxAutomaticTags = 256

// tagsFor lists the user's tags, and what the files say under other names. What cannot be a tag is left out.
func (g *ingestion) tagsFor(e *input.Epoch) []client.Tag {
	tags := slices.Clone(g.parsedTags)
	if g.noAutoTags {
		return tags
	}
	for _, t := range e.Tags[:min(len(e.Tags), maxAutomaticTags)] {
		if tag := client.Tag(t); tag.Check() == nil && !slices.ContainsFunc(g.parsedTags, func(own client.Tag) bool { return own.Name == tag.Name }) {
			tags = append(tags, tag)
		}
	}
	return tags
}

// tag labels an epoch that has been committed. Only the user's own tags are worth a failure.
func (g *ingest) tag(ctx context.Context, c *client.Client, epoch int64, tags []client.Tag) error {
	if len(tags) == 0 || g.share.rank > 0 {
		return nil
	}
	object, patience := client.EpochObject(g.dataset, epoch), attempts{ingest: g}
	// The epoch is there whatever happens now, so an interrupt does not part it from its tags.
	add := func() error { return c.AddTags(context.WithoutCancel(ctx), object, tags...) }
	err := add()
	for patience.transient(err) && len(g.parsedTags) > 0 && patience.wait(ctx, g.retryFor) {
		err = add()
	}
	if err != nil && len(g.parsedTags) > 0 {
		return fmt.Errorf("epoch %d is stored without its tags, which 'sluice tag add %s' can set: %w", epoch, object, err)
	} else if err != nil {
		g.progress.notef("warning: epoch %d is stored without its automatic tags: %v", epoch, err)
	}
	return nil
}

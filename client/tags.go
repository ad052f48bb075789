package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/dart"
	"github.com/sluicedb/sluice/internal/record"
)

// Tag is a label on an object, which is any name of 1 to 1024 bytes without control
// characters. A dataset is tagged under its name, and an epoch under [EpochObject].
//
// A write of tags that returns nil is synced. One that fails with an error other than
// [ErrInvalid] may yet have taken effect, wholly or not at all for each object.
type Tag struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// ParseTag reads NAME=VALUE, where \= and \* are a plain = and *.
func ParseTag(text string) (Tag, error) {
	t, err := dart.ParseTag(text)
	return Tag(t), err
}

// String returns text that [ParseTag] reads as this tag. As a pattern it matches just this tag.
func (t Tag) String() string { return dart.Tag(t).String() }

// Check refuses a tag that cannot be stored. Both parts are UTF-8; the name has 1 to
// 256 bytes and no space at either end, and the value at most 2048.
func (t Tag) Check() error { return dart.Tag(t).Check() }

// EpochObject is the name under which an epoch is tagged.
func EpochObject(dataset string, epoch int64) string { return dart.EpochObject(dataset, epoch) }

func (c *Client) tagService(ctx context.Context) (pb.TagServiceClient, error) {
	conn, err := c.conn(ctx, cluster.Query, 0)
	return pb.NewTagServiceClient(conn), err
}

// tagMessages checks tags here too, since a message that is not UTF-8 could not be sent.
func tagMessages(object string, tags []Tag) ([]*pb.Tag, error) {
	messages, checked := make([]*pb.Tag, len(tags)), make([]dart.Tag, len(tags))
	for i, t := range tags {
		messages[i], checked[i] = &pb.Tag{Name: t.Name, Value: t.Value}, dart.Tag(t)
	}
	return messages, dart.CheckAdd(object, checked)
}

// AddTags sets tags on an object, all at once. Each name that they mention then has
// exactly the values that they do, so this also changes a tag; other names keep theirs.
func (c *Client) AddTags(ctx context.Context, object string, tags ...Tag) error {
	messages, err := tagMessages(object, tags)
	if err != nil {
		return err
	}
	service, err := c.tagService(ctx)
	if err == nil {
		_, err = service.AddTags(ctx, &pb.AddTagsRequest{Object: object, Tags: messages})
	}
	return err
}

// Untag chooses tags to remove. The zero value is none.
type Untag struct {
	Tags []Tag
	// Names chooses every value of each.
	Names []string
	All   bool
}

// RemoveTags removes tags of an object, and returns how many of them it had.
func (c *Client) RemoveTags(ctx context.Context, object string, which Untag) (int64, error) {
	messages, err := tagMessages(object, which.Tags)
	for _, name := range which.Names {
		err = cmp.Or(err, Tag{Name: name}.Check())
	}
	if err != nil {
		return 0, err
	}
	service, err := c.tagService(ctx)
	if err != nil {
		return 0, err
	}
	resp, err := service.RemoveTags(ctx, &pb.RemoveTagsRequest{Object: object, Tags: messages, Names: which.Names, All: which.All})
	return resp.GetRemoved(), err
}

// Tags returns an object's tags in order of name, then value.
func (c *Client) Tags(ctx context.Context, object string) ([]Tag, error) {
	if err := dart.CheckObject(object); err != nil {
		return nil, err
	}
	var tags []Tag
	for list, err := range streamed(ctx, c.tagService, pb.TagServiceClient.ListTags, &pb.ListTagsRequest{Object: object}, (*pb.ListTagsResponse).GetTags) {
		if err != nil {
			return nil, err
		}
		for _, t := range list {
			tags = append(tags, Tag{t.Name, t.Value})
		}
	}
	return tags, nil
}

// ObjectTag is a tag and what it is on.
type ObjectTag struct {
	Object string
	Tag    Tag
}

// ImportTags does as [Client.AddTags] for any number of objects, whose tags may come
// in any order, and returns the number of distinct tags. It stores none if any is
// refused or the sequence yields an error.
func (c *Client) ImportTags(ctx context.Context, tags iter.Seq2[ObjectTag, error]) (int64, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	service, err := c.tagService(ctx)
	if err != nil {
		return 0, err
	}
	stream, err := service.ImportTags(ctx)
	if err != nil {
		return 0, err
	}
	req, size, number := new(pb.ImportTagsRequest), 0, 0
	for t, failure := range tags {
		tagged := dart.Tagged{Object: t.Object, Tag: dart.Tag(t.Tag)}
		if number++; failure != nil {
			return 0, fmt.Errorf("%w; nothing was stored", failure)
		} else if err := tagged.Check(); err != nil {
			return 0, fmt.Errorf("tag %d: %w; nothing was stored", number, err)
		}
		req.Tags = append(req.Tags, &pb.ObjectTag{Object: t.Object, Name: t.Tag.Name, Value: t.Tag.Value})
		if size += tagged.Size(); size >= record.BatchBytes {
			if err, req, size = stream.Send(req), new(pb.ImportTagsRequest), 0; err != nil {
				break
			}
		}
	}
	if err == nil {
		err = stream.Send(req)
	}
	// A send that fails with EOF leaves it to the answer to say why.
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	resp, err := stream.CloseAndRecv()
	if errors.Is(err, ErrUnavailable) && !strings.Contains(err.Error(), dart.ImportAgain) {
		err = fmt.Errorf("%w; some objects may have their tags, and %s", err, dart.ImportAgain)
	}
	return resp.GetImported(), err
}

// Search chooses the objects that have, for each pattern, a tag that matches it.
type Search struct {
	// Patterns are NAME=VALUE, NAME=PREFIX*, NAME=*SUFFIX, NAME=*INFIX* or NAME=*.
	// [Tag.String] escapes text for them.
	Patterns []string
	// Limit is the most objects; 0 is no limit.
	Limit int64
}

func search[T any](ctx context.Context, c *Client, s Search, countOnly bool, convert func(*pb.SearchResponse) T) iter.Seq2[T, error] {
	if _, err := dart.ParsePatterns(s.Patterns); err != nil {
		return func(yield func(T, error) bool) { yield(*new(T), err) }
	}
	return streamed(ctx, c.tagService, pb.TagServiceClient.Search, &pb.SearchRequest{Patterns: s.Patterns, Limit: s.Limit, CountOnly: countOnly}, convert)
}

// Search yields objects, each once, in order of their bytes. An error is the last thing yielded.
func (c *Client) Search(ctx context.Context, s Search) iter.Seq2[string, error] {
	return flattened(search(ctx, c, s, false, (*pb.SearchResponse).GetObjects), func(object string) string { return object })
}

// CountMatches counts the objects that [Client.Search] would yield.
func (c *Client) CountMatches(ctx context.Context, s Search) (count int64, err error) {
	// The last message has the total.
	for count, err = range search(ctx, c, s, true, (*pb.SearchResponse).GetCount) {
	}
	return count, err
}

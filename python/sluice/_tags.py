"""Tags: name=value labels on datasets, epochs and any other named object."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._errors import InvalidError
from ._rpc import Channel
from ._types import Names, names_of

_IMPORT_BATCH = 2048


def _pairs(tags: Mapping[str, object]) -> list[dict[str, str]]:
    return [
        {"name": name, "value": str(value)}
        for name, values in tags.items()
        for value in (values if isinstance(values, (list, tuple, set)) else [values])
    ]


class Tags:
    """The tags of a client's data. A dataset's object is its name, and an epoch's is "DATASET/epoch=N"."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def add(self, object: str, tags: Mapping[str, object]) -> None:
        """Sets the values of some names, atomically. A value is stored as its str, and a list gives a name several."""
        self._channel.call("Tag.AddTags", object=object, tags=_pairs(tags))

    def get(self, object: str) -> dict[str, list[str]]:
        """Returns the values of each of an object's names."""
        tags: dict[str, list[str]] = {}
        for reply in self._channel.stream("Tag.ListTags", object=object):
            for tag in reply.tags:
                tags.setdefault(tag.name, []).append(tag.value)
        return tags

    def remove(self, object: str, tags: Mapping[str, object] | None = None, *, names: Names = None) -> int:
        """Removes `tags`, given as to `add`, and all values of `names`. Returns how many the object had."""
        if isinstance(tags, str) or not (tags or names):
            raise InvalidError("give the tags to remove as a dict, or their names as names=; or use clear")
        reply = self._channel.call("Tag.RemoveTags", object=object, tags=_pairs(tags or {}), names=names_of(names))
        return int(reply.removed)

    def clear(self, object: str) -> int:
        """Removes all of an object's tags, and returns their number."""
        return int(self._channel.call("Tag.RemoveTags", object=object, all=True).removed)

    def import_(self, tags: Iterable[tuple[str, str, object]]) -> int:
        """Stores any number of (object, name, value), much faster than `add` would. Returns how many, without repeats."""

        def requests() -> Iterator[dict[str, Any]]:
            rest = iter(tags)
            while batch := list(itertools.islice(rest, _IMPORT_BATCH)):
                yield {"tags": [{"object": owner, "name": name, "value": str(value)} for owner, name, value in batch]}

        return int(self._channel.upload("Tag.ImportTags", requests()).imported)

    def search(self, *patterns: str, limit: int | None = None) -> list[str]:
        """Returns, sorted, the objects that match every "NAME=PATTERN". A * at either end of a pattern is any text."""
        replies = self._channel.stream("Tag.Search", patterns=patterns, limit=limit)
        return [] if limit == 0 else [name for reply in replies for name in reply.objects]

    def count(self, *patterns: str) -> int:
        """Counts the objects that `search` would return."""
        return sum(reply.count for reply in self._channel.stream("Tag.Search", patterns=patterns, count_only=True))

"""Tags: name=value labels on datasets, epochs and any other named object."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ._errors import InvalidError
from ._rpc import Channel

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

    def remove(self, object: str, *tags: str) -> None:
        """Removes tags, each given as "NAME=VALUE", or as "NAME" for all its values."""
        if not tags:
            raise InvalidError("name the tags to remove, or use clear")
        exact = [dict(zip(("name", "value"), tag.split("=", 1))) for tag in tags if "=" in tag]
        self._channel.call("Tag.RemoveTags", object=object, tags=exact, names=[tag for tag in tags if "=" not in tag])

    def clear(self, object: str) -> None:
        """Removes all of an object's tags."""
        self._channel.call("Tag.RemoveTags", object=object, all=True)

    def load(self, tags: Iterable[tuple[str, str, object]]) -> None:
        """Imports any number of (object, name, value), much faster than `add` would."""

        def requests() -> Iterator[dict[str, Any]]:
            rest = iter(tags)
            while batch := list(itertools.islice(rest, _IMPORT_BATCH)):
                yield {"tags": [{"object": owner, "name": name, "value": str(value)} for owner, name, value in batch]}

        self._channel.upload("Tag.ImportTags", requests())

    def search(self, *patterns: str, limit: int | None = None) -> list[str]:
        """Returns, sorted, the objects that match every "NAME=PATTERN". A * at either end of a pattern is any text."""
        replies = self._channel.stream("Tag.Search", patterns=patterns, limit=limit)
        return [] if limit == 0 else [name for reply in replies for name in reply.objects]

    def count(self, *patterns: str) -> int:
        """Counts the objects that `search` would return."""
        return sum(reply.count for reply in self._channel.stream("Tag.Search", patterns=patterns, count_only=True))

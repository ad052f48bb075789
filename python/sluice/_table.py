"""Tables: mutable maps of bytes, ordered by key."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Union

from ._errors import InvalidError, NotFoundError
from ._rpc import Channel

Bytes = Union[bytes, str]
"""Text stands for its UTF-8."""

_APPLY_BYTES = 2 << 20


def _bytes(value: Bytes) -> bytes:
    if isinstance(value, str):
        return value.encode()
    if isinstance(value, (bytes, bytearray, memoryview)):
        return bytes(value)
    raise InvalidError(f"keys and values are bytes or str, not {type(value).__name__}")


class Table:
    """A table, which its first write creates. Every write is durable when it returns."""

    def __init__(self, channel: Channel, name: str) -> None:
        self._channel, self.name = channel, name

    def get(self, key: Bytes) -> bytes | None:
        """Returns None if there is no such key, and raises NotFoundError if there is no such table."""
        reply = self._channel.call("Table.Get", table=self.name, key=_bytes(key))
        return bytes(reply.value) if reply.found else None

    def put(self, key: Bytes, value: Bytes) -> None:
        self.update([(key, _bytes(value))])

    def delete(self, key: Bytes) -> None:
        self.update([(key, None)])

    def update(
        self, pairs: Mapping[Any, Bytes | None] | Iterable[tuple[Bytes, Bytes | None]], *, atomic: bool = False
    ) -> None:
        """Sets many keys, in order; a value of None deletes its key.

        With `atomic` they take effect all together or not at all, and must fit one request and one region.
        """
        ops: list[dict[str, Any]] = []
        size = 0
        for key, value in pairs.items() if isinstance(pairs, Mapping) else pairs:
            key, data = _bytes(key), b"" if value is None else _bytes(value)
            ops.append({"key": key, "value": data, "delete": value is None})
            size += len(key) + len(data) + 16
            if size >= _APPLY_BYTES and not atomic:
                self._channel.call("Table.Apply", table=self.name, ops=ops)
                ops, size = [], 0
        if ops:
            self._channel.call("Table.Apply", table=self.name, ops=ops, atomic=atomic)

    def scan(
        self, from_: Bytes = b"", to: Bytes = b"", *, prefix: Bytes = b"", limit: int | None = None
    ) -> Iterator[tuple[bytes, bytes]]:
        """Yields pairs in order of key, with both ends included."""
        if limit == 0:
            return
        ends = {"from": _bytes(from_), "to": _bytes(to)}
        for reply in self._channel.stream("Table.Scan", table=self.name, prefix=_bytes(prefix), limit=limit, **ends):
            yield from ((pair.key, pair.value) for pair in reply.pairs)

    def drop(self) -> None:
        self._channel.call("Table.DropTable", table=self.name)

    def __getitem__(self, key: Bytes) -> bytes:
        value = self.get(key)
        if value is None:
            raise KeyError(key)
        return value

    def __contains__(self, key: Bytes) -> bool:
        try:
            return self.get(key) is not None
        except NotFoundError:
            return False

    def __iter__(self) -> Iterator[bytes]:
        return (key for key, _ in self.scan())

    __setitem__ = put
    __delitem__ = delete

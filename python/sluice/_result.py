"""The rows that a query or a track returns."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._columns import Vector
from ._errors import InvalidError
from ._packing import Layout
from ._types import Column, Stats, columns_of

if TYPE_CHECKING:
    import pandas


class Result:
    """Rows on their way from the server. They can be taken once: by `to_numpy`, `to_pandas` or `batches`."""

    columns: tuple[Column, ...]
    stats: Stats
    """Known once the rows are taken."""
    absent: list[int]
    """The ids that a track did not find; known once the rows are taken."""

    def __init__(self, responses: Generator[Any, None, None]) -> None:
        self._responses: Generator[Any, None, None] | None = responses
        self.columns = columns_of(next(responses).columns)
        self.stats, self.absent = Stats(), []
        self._layout = Layout(self.columns)

    def __repr__(self) -> str:
        return f"<sluice.Result of {', '.join(map(str, self.columns))}; use to_numpy(), to_pandas() or batches()>"

    def to_numpy(self) -> NDArray[Any]:
        """Returns a structured array, in which text is objects. If any value is null it is a masked array."""
        if not self._layout.plain:
            return self._array(self._vectors())
        data = bytearray()
        for batch, _ in self._packed():
            data += batch
        return np.frombuffer(data, self._layout.dtype)

    def to_pandas(self) -> pandas.DataFrame:
        """Returns a frame. Nullable columns get pandas' nullable types, so that no integer is rounded."""
        import pandas

        def series(vector: Vector) -> Any:
            kind = vector.values.dtype.kind
            if vector.nulls is None or kind == "O":
                return vector.values
            name = {"f": "FloatingArray", "b": "BooleanArray"}.get(kind, "IntegerArray")
            return getattr(pandas.arrays, name)(vector.values, vector.nulls)

        return pandas.DataFrame({v.name: series(v) for v in self._vectors()}, copy=False)

    def batches(self) -> Iterator[NDArray[Any]]:
        """Yields the rows as `to_numpy` would give them, a few thousand at a time, in bounded memory."""
        for data, heap in self._packed():
            if self._layout.plain:
                yield np.frombuffer(bytearray(data), self._layout.dtype)
            else:
                yield self._array(self._layout.unpack(data, heap))

    def _packed(self) -> Iterator[tuple[bytes, bytes]]:
        responses, self._responses = self._responses, None
        if responses is None:
            raise InvalidError("the rows of this result have been taken already")
        try:
            for response in responses:
                if response.columns and columns_of(response.columns) != self.columns:
                    raise InvalidError("the dataset's columns changed while it was being read")
                new, old = response.stats, self.stats
                self.stats = Stats(
                    max(old.runs, new.runs), old.runs_read + new.runs_read, old.bytes_read + new.bytes_read,
                    old.blocks_read + new.blocks_read, max(old.unindexed_epochs, new.unindexed_epochs),
                )
                self.absent += getattr(response, "absent_ids", ())
                self.absent += getattr(response, "absent_unsigned_ids", ())
                if data := response.batch.data:
                    yield data, response.batch.heap
        finally:
            responses.close()

    def _vectors(self) -> list[Vector]:
        parts = [self._layout.unpack(b"", b"")]
        for batch in self._packed():
            # Copied while the batch is in the cache, and so that it can be freed.
            parts.append([Vector(v.name, v.values.copy(), v.nulls) for v in self._layout.unpack(*batch)])
        return [
            Vector(
                column.name,
                np.concatenate([v.values for v in vectors]),
                np.concatenate([v.nulls for v in vectors]) if column.nullable else None,
            )
            for column, vectors in zip(self.columns, zip(*parts))
        ]

    def _array(self, vectors: list[Vector]) -> NDArray[Any]:
        rows = np.empty(len(vectors[0].values), self._layout.dtype)
        for vector in vectors:
            rows[vector.name] = vector.values
        if not any(v.nulls is not None and v.nulls.any() for v in vectors):
            return rows
        mask = np.zeros(len(rows), [(v.name, bool) for v in vectors])
        for vector in vectors:
            if vector.nulls is not None:
                mask[vector.name] = vector.nulls
        masked: Any = np.ma.MaskedArray
        rows = masked(rows, mask)
        return rows

"""Converts between columns and the packed rows of sluice.v1.Batch, with no Python loop over rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._columns import Vector
from ._errors import InvalidError
from ._types import Column

_BATCH_BYTES = 512 << 10
_TEXT = np.dtype([("offset", "<u4"), ("length", "<u4")])
# No UTF-8 has this byte, so many strings can be converted as one with it between them.
_FENCE, _FENCE_TEXT = 0xFF, "\udcff"


class Layout:
    """How rows of some columns are packed."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = tuple(columns)
        self._bits = {i: bit for bit, i in enumerate(i for i, c in enumerate(columns) if c.nullable)}
        fields: list[Any] = [(f"c{i}", _TEXT if c.dtype.kind == "O" else c.dtype) for i, c in enumerate(columns)]
        self._row = np.dtype(fields + [(f"n{byte}", "u1") for byte in range((len(self._bits) + 7) // 8)])
        self.dtype = np.dtype([(c.name, c.dtype) for c in columns])
        self.plain = not self._bits and not self.dtype.hasobject
        """Whether packed rows are an array of `dtype` as they stand."""

    def pack(self, vectors: Sequence[Vector]) -> Iterator[dict[str, bytes]]:
        """Yields batches. The vectors are those of the columns, in order."""
        step = max(1, _BATCH_BYTES // self._row.itemsize)
        for start in range(0, len(vectors[0].values), step):
            yield from self._pack([v[start:start + step] for v in vectors])

    def pack_plain(self, rows: NDArray[Any]) -> Iterator[dict[str, bytes]]:
        """Yields the batches of an array of `dtype`."""
        step = max(1, _BATCH_BYTES // rows.itemsize)
        opaque = rows.view(f"V{rows.itemsize}")  # copied whole, not field by field
        for start in range(0, len(rows), step):
            yield {"data": opaque[start:start + step].tobytes()}

    def _pack(self, vectors: Sequence[Vector]) -> Iterator[dict[str, bytes]]:
        count = len(vectors[0].values)
        rows, heap = np.zeros(count, self._row), bytearray()
        for i, (column, vector) in enumerate(zip(self.columns, vectors)):
            field = rows[f"c{i}"]
            if column.dtype.kind == "O":
                text, starts, lengths = _encode(vector)
                field["offset"], field["length"] = starts + len(heap), lengths
                heap += text
            else:
                field[...] = vector.values
            if vector.nulls is not None and vector.nulls.any():
                field[vector.nulls] = 0
                byte, bit = divmod(self._bits[i], 8)
                rows[f"n{byte}"] |= vector.nulls.astype("u1") << bit
        pieces = min(count, len(heap) // (2 * _BATCH_BYTES) + 1)
        if pieces == 1:
            yield {"data": rows.data.tobytes(), "heap": bytes(heap)}
            return
        for piece in range(pieces):
            yield from self._pack([v[count * piece // pieces:count * (piece + 1) // pieces] for v in vectors])

    def unpack(self, data: bytes, heap: bytes) -> list[Vector]:
        """Returns the columns of a batch, which may be read-only views of it."""
        rows = np.frombuffer(data, self._row)
        vectors = []
        for i, column in enumerate(self.columns):
            values, nulls = rows[f"c{i}"], None
            if column.nullable:
                byte, bit = divmod(self._bits[i], 8)
                nulls = rows[f"n{byte}"] & (1 << bit) != 0
            if column.dtype.kind == "O":
                values = _decode(values, heap)
                if nulls is not None:
                    values[nulls] = None
            vectors.append(Vector(column.name, values, nulls))
        return vectors


def _encode(vector: Vector) -> tuple[bytes, NDArray[np.intp], NDArray[np.intp]]:
    """Returns a column's text, and where in it each value starts and how long it is."""
    values = vector.values
    if vector.nulls is not None and vector.nulls.any():
        values = values.copy()
        values[vector.nulls] = ""
    try:
        if values.dtype.kind == "S":
            text = bytes([_FENCE]).join(values.tolist())
        else:
            text = _FENCE_TEXT.join(values.tolist()).encode("utf-8", "surrogateescape")
    except (TypeError, UnicodeError) as error:
        raise InvalidError(
            f"column {vector.name} has objects that are neither text nor None ({error}); convert it with astype"
        ) from None
    fences = np.flatnonzero(np.frombuffer(text, "u1") == _FENCE)
    if len(fences) != len(values) - 1:
        raise InvalidError(f"column {vector.name} has text that is not UTF-8")
    starts = np.append(0, fences + 1)
    return text, starts, np.append(fences, len(text)) - starts


def _decode(refs: NDArray[Any], heap: bytes) -> NDArray[np.object_]:
    values = np.empty(len(refs), object)
    if len(refs):
        # Each value is gathered with one byte more, which becomes the fence.
        spans = refs["length"].astype(np.intp) + 1
        ends = np.cumsum(spans)
        sources = np.arange(ends[-1]) + np.repeat(refs["offset"] - (ends - spans), spans)
        text = np.frombuffer(heap + b"\0", "u1")[sources]
        text[ends - 1] = _FENCE
        values[:] = text[:-1].tobytes().decode("utf-8", "surrogateescape").split(_FENCE_TEXT)
    return values

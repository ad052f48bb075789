"""Descriptions of data, and the arguments that several calls share."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from typing import Any, Optional, Protocol, SupportsFloat, SupportsIndex, Union

import numpy as np

from ._errors import InvalidError

Epochs = Union[None, SupportsIndex, tuple[Optional[SupportsIndex], Optional[SupportsIndex]]]
"""All epochs, one, or (first, last) with both included and None for an open end."""

Bound = Optional[SupportsFloat]

# Indexed by sluice.v1.Type less one.
DTYPES = [np.dtype(name) for name in "i1 <i2 <i4 <i8 u1 <u2 <u4 <u8 <f4 <f8 ? O".split()]


class Communicator(Protocol):
    """What is used of an mpi4py communicator."""

    def Get_rank(self) -> int: ...

    def Get_size(self) -> int: ...

    def allgather(self, sendobj: Any) -> list[Any]: ...

    def bcast(self, obj: Any) -> Any: ...


@dataclass(frozen=True)
class Column:
    """A column. The dtype of text is object."""

    name: str
    dtype: np.dtype[Any]
    nullable: bool = False

    def __str__(self) -> str:
        return f"{self.name}:{'string' if self.dtype.kind == 'O' else self.dtype.name}{'?' if self.nullable else ''}"


@dataclass(frozen=True)
class Epoch:
    """A committed epoch. `min` and `max` are those of its keys."""

    dataset: str
    epoch: int
    columns: tuple[Column, ...]
    key: str | None
    id: str | None
    indexes: tuple[str, ...]
    rows: int
    bytes: int
    writers: int
    min: float | None
    max: float | None


@dataclass(frozen=True)
class Stats:
    """What a query read."""

    runs: int = 0
    runs_read: int = 0
    bytes_read: int = 0


def columns_of(messages: Any) -> tuple[Column, ...]:
    return tuple(Column(c.name, DTYPES[c.type - 1], c.nullable) for c in messages)


def epoch_of(info: Any) -> Epoch:
    columns = columns_of(info.columns)
    whole = any(c.name == info.key and c.dtype.kind != "f" for c in columns)
    low, high = (number_of(v, whole) if v.WhichOneof("kind") else None for v in (info.min, info.max))
    return Epoch(
        info.dataset, info.epoch, columns, info.key or None, info.id or None, tuple(info.indexes),
        info.rows, info.bytes, info.writers, low, high,
    )


def number_of(value: Any, whole: bool = False) -> float:
    """Reads a google.protobuf.Value, in which large integers and the infinities are text."""
    if value.WhichOneof("kind") == "number_value":
        return int(value.number_value) if whole else float(value.number_value)
    text = value.string_value
    return int(text) if text.lstrip("-").isdigit() else float(text)


def bound_of(bound: Bound) -> dict[str, str] | None:
    """Sends a bound as text, which keeps every digit of an integer."""
    if bound is None:
        return None
    if isinstance(bound, (int, np.integer)):
        return {"string_value": str(int(bound))}
    number = float(bound)
    return {"string_value": str(int(number)) if math.isfinite(number) and 2**53 < abs(number) <= 2**64 else repr(number)}


def range_of(epochs: Epochs) -> dict[str, int]:
    if epochs is None:
        return {}
    try:
        first, last = epochs if isinstance(epochs, tuple) else (epochs, epochs)
        return {end: operator.index(n) for end, n in (("first", first), ("last", last)) if n is not None}
    except (TypeError, ValueError):
        raise InvalidError(f"epoch is a whole number or a tuple (first, last), not {epochs!r}") from None


def names_of(names: Any) -> list[str]:
    """Takes one name for a list of one, and not for its letters."""
    return [] if names is None else [names] if isinstance(names, str) else list(names)

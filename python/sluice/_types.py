"""Descriptions of data, and the arguments that several calls share."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime, timezone
from typing import Any, Optional, Protocol, SupportsFloat, SupportsIndex, Union

import numpy as np

from ._errors import InvalidError

Epochs = Union[None, SupportsIndex, tuple[Optional[SupportsIndex], Optional[SupportsIndex]]]
"""All epochs, one, or (first, last) with both included and None for an open end."""

Bound = Optional[SupportsFloat]

Names = Union[None, str, Sequence[str]]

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
class EpochInfo:
    """A committed epoch, with the fields of `sluice ls --json`. `min` and `max` are those of its keys."""

    dataset: str
    epoch: int
    commit: str
    commit_time: datetime
    attempt: str
    columns: tuple[Column, ...]
    key: str | None
    id: str | None
    indexes: tuple[str, ...]
    placement: str
    rows: int
    keyless_rows: int
    bytes: int
    index_bytes: int
    id_index_bytes: int
    min: float | None
    max: float | None
    writers: int
    partitions: int
    renegotiations: int
    replicas: int
    load_stddev: float


@dataclass(frozen=True)
class TableInfo:
    """A table, with the fields of `sluice kv ls --json` other than `copies`."""

    name: str
    regions: int
    volume_count: int
    replicas: int
    wanted_replicas: int
    ack: str


@dataclass(frozen=True)
class Stats:
    """What a query read."""

    runs: int = 0
    runs_read: int = 0
    bytes_read: int = 0
    blocks_read: int = 0
    unindexed_epochs: int = 0


def columns_of(messages: Any) -> tuple[Column, ...]:
    return tuple(Column(c.name, DTYPES[c.type - 1], c.nullable) for c in messages)


def epoch_of(info: Any) -> EpochInfo:
    columns = columns_of(info.columns)
    whole = any(c.name == info.key and c.dtype.kind != "f" for c in columns)
    low, high = (number_of(v, whole) if v.WhichOneof("kind") else None for v in (info.min, info.max))
    converted: dict[str, Any] = {
        "commit_time": datetime.fromtimestamp(info.commit_time.seconds + info.commit_time.nanos / 1e9, timezone.utc),
        "columns": columns, "key": info.key or None, "id": info.id or None, "indexes": tuple(info.indexes),
        "placement": {1: "range", 2: "local"}.get(info.placement, ""), "min": low, "max": high,
    }
    return EpochInfo(**{f.name: converted.get(f.name, getattr(info, f.name)) for f in fields(EpochInfo)})


def table_of(info: Any) -> TableInfo:
    return TableInfo(**{f.name: getattr(info, f.name) for f in fields(TableInfo)})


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

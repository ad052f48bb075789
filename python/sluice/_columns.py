"""Turns the tables that users have into columns of Sluice's types."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidError
from ._types import DTYPES, Column


@dataclass
class Vector:
    """One column's values. Where `nulls` is true they mean nothing; it is None if the column cannot have any."""

    name: str
    values: NDArray[Any]
    nulls: NDArray[np.bool_] | None = None

    def __getitem__(self, rows: slice) -> Vector:
        return Vector(self.name, self.values[rows], None if self.nulls is None else self.nulls[rows])

    def column(self) -> Column:
        dtype = self.values.dtype
        if dtype.kind in "OSUT":
            return Column(self.name, np.dtype(object), self.nulls is not None)
        dtype = np.dtype("<f4") if dtype.kind == "f" and dtype.itemsize == 2 else dtype.newbyteorder("<")
        if dtype not in DTYPES:
            raise InvalidError(
                f"column {self.name} is {dtype}, but the types are integers, float32, float64, bool and text; "
                "convert it with astype, or leave it out"
            )
        return Column(self.name, dtype, self.nulls is not None)


def vectors_of(rows: Any) -> list[Vector]:
    """Takes a structured array, a mapping from names to arrays, or a pandas frame."""
    if isinstance(rows, np.ndarray) and rows.dtype.names and rows.ndim == 1:
        items = [(name, rows[name]) for name in rows.dtype.names]
    elif isinstance(rows, Mapping) or hasattr(rows, "iloc") and hasattr(rows, "columns"):
        items = list(rows.items())
    else:
        raise InvalidError(
            "rows are a one-dimensional structured array, a dict of arrays or a pandas frame; "
            "name the columns of a plain array, as in {'x': a[:, 0], 'y': a[:, 1]}"
        )
    vectors = [part for name, values in items for part in _components(_vector(str(name), values))]
    if not vectors:
        raise InvalidError("the rows have no columns")
    for vector in vectors:
        if len(vector.values) != len(vectors[0].values):
            raise InvalidError(
                f"column {vector.name} has {len(vector.values)} values, but {vectors[0].name} has {len(vectors[0].values)}"
            )
    return vectors


def _vector(name: str, values: Any) -> Vector:
    if hasattr(values, "isna") and hasattr(values, "to_numpy"):
        return _from_pandas(name, values)
    masked = isinstance(values, np.ma.MaskedArray)
    array = np.asarray(values)
    if isinstance(values, (list, tuple)) and array.dtype.kind in "fU" and array.size:
        # NumPy would round integers that no one type holds, and make text of numbers among text.
        given = np.array(values, object)
        if array.dtype.kind == "U":
            array = given
        elif all(issubclass(t, (int, np.integer)) for t in set(map(type, given.flat))):
            if not 0 <= given.min():
                raise InvalidError(f"column {name} has integers that fit neither int64 nor uint64")
            array = given.astype(np.uint64)
        elif any(isinstance(v, (int, np.integer)) and int(v) != int(float(v)) for v in given[abs(array) >= 2**53]):
            raise InvalidError(f"column {name} mixes floats with integers that a float would round; use a masked array")
    nulls = np.broadcast_to(values.mask, array.shape) if masked else None
    if array.dtype.kind in "OT":
        array = array.astype(object, copy=False)
        absent = np.equal(array, np.array(None))
        nulls = absent if nulls is None else absent | nulls
    return Vector(name, array, nulls)


def _from_pandas(name: str, series: Any) -> Vector:
    if series.dtype.name == "category":
        if series.dtype.categories.dtype.kind != "O":
            raise InvalidError(f"column {name} has categories that are not text; convert it with astype")
    elif isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return Vector(name, series.to_numpy())
    nulls = np.asarray(series.isna())
    dtype = getattr(series.dtype, "numpy_dtype", None)
    if dtype is not None and dtype.kind in "iufb":
        return Vector(name, series.to_numpy(dtype=dtype, na_value=dtype.type(0)), nulls)
    return Vector(name, series.to_numpy(dtype=object), nulls)


def component_names(name: str, count: int) -> list[str]:
    return [f"{name}_{'xyz'[i] if count in (2, 3) else i}" for i in range(count)]


def _components(vector: Vector) -> Iterator[Vector]:
    values, nulls = vector.values, vector.nulls
    if values.ndim == 1:
        yield vector
    elif values.ndim == 2:
        for i, name in enumerate(component_names(vector.name, values.shape[1])):
            yield Vector(name, values[:, i], None if nulls is None else nulls[:, i])
    else:
        raise InvalidError(f"column {vector.name} has the shape {values.shape}; a column has one or two dimensions")

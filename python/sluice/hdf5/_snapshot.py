"""What the HDF5 formats have in common: groups of particles that make one table."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._columns import component_names
from .._errors import Error, InvalidError

_CHUNK_BYTES = 16 << 20


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Opens a file, and names it in whatever goes wrong with it."""
    try:
        import h5py
    except ImportError:
        raise InvalidError("reading HDF5 needs h5py: pip install h5py, or apt-get install python3-h5py") from None
    if not path.exists():
        raise InvalidError(f"{path}: no such file")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except Error:
        raise
    except (OSError, KeyError, RuntimeError, ValueError) as error:
        raise InvalidError(f"{path} is damaged, or not the HDF5 that it should be: {error}") from None


def text(attribute: Any) -> str:
    value = np.ravel(attribute)[0]
    return value.decode() if isinstance(value, bytes) else str(value)


@dataclass
class Term:
    """A dataset, one of its columns, or a constant."""

    dtype: np.dtype[Any]
    dataset: str | None = None
    component: int | None = None
    constant: Any = None
    unit: float = 1.0


@dataclass
class Field:
    """The source of a column: one term as it is stored, or the sum of several in their units."""

    record: str
    terms: list[Term]
    converted: bool = False

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64) if self.converted else self.terms[0].dtype.newbyteorder("=")


def constant(record: str, value: NDArray[Any]) -> Field:
    return Field(record, [Term(value.dtype, constant=value)])


def stored(record: str, name: str, dataset: Any) -> dict[str, Field]:
    """Returns the columns of a dataset that has a row for each particle."""
    if dataset.ndim == 1:
        return {name: Field(record, [Term(dataset.dtype, dataset.name)])}
    names = component_names(name, math.prod(dataset.shape[1:]))
    return {n: Field(record, [Term(dataset.dtype, dataset.name, i)]) for i, n in enumerate(names)}


@dataclass
class Group:
    """The particles of one species in one file."""

    path: Path
    species: str
    rows: int
    fields: dict[str, Field]
    misfits: dict[str, str] = field(default_factory=dict)
    """Records that cannot be columns, and why."""


class Snapshot:
    """One timestep's particles. A column that only some species have is masked in the others."""

    source: str
    epoch: int
    id: str | None
    """The column that identifies particles, if there is one."""
    columns: dict[str, np.dtype[Any]]
    notes: list[str]
    """What a user should know about the values."""

    def __init__(self, source: str, epoch: int | None, id: str, groups: Sequence[Group]) -> None:
        self.source, self._groups, self._number, self.id, self.notes = source, list(groups), epoch, id, []

    def _settle(self, epoch: int, species: set[str], exclude: set[str]) -> None:
        """Applies the user's choices, and finds the columns that all groups fit."""
        self.epoch = epoch if self._number is None else self._number
        present = sorted({group.species for group in self._groups})
        if unknown := sorted(species - set(present)):
            raise InvalidError(f"{self.source} has no species {unknown[0]}; it has {', '.join(present)}")
        self._groups = [group for group in self._groups if not species or group.species in species]
        dtypes: dict[str, list[np.dtype[Any]]] = {}
        for group in self._groups:
            group.fields = {n: f for n, f in group.fields.items() if not exclude & {n, f.record}}
            odd = {f.record: f"is {f.dtype}" for f in group.fields.values() if not _supported(f.dtype)}
            for record, why in {**group.misfits, **odd}.items():
                if record not in exclude:
                    raise InvalidError(f"{group.path}: {group.species}/{record} {why}; leave it out with --exclude {record}")
            for name, source in group.fields.items():
                dtypes.setdefault(name, []).append(source.dtype)
        if not dtypes:
            raise InvalidError(f"{self.source} holds no particles")
        self.columns = {name: self._common(name, kinds) for name, kinds in dtypes.items()}
        if self.id not in self.columns or self.columns[self.id].kind not in "iu":
            self.id = None

    def _common(self, name: str, dtypes: list[np.dtype[Any]]) -> np.dtype[Any]:
        common = np.result_type(*set(dtypes))
        if common.kind == "f" and any(d.kind in "iu" and d.itemsize == 8 for d in dtypes):
            raise InvalidError(
                f"{self.source}: no one type holds {name} for all species; choose one with --species, or --exclude it"
            )
        return common

    def chunks(self) -> Iterator[dict[str, NDArray[Any]]]:
        """Yields the particles as dicts of arrays, some megabytes at a time. There is at least one, if empty."""
        step = max(1, _CHUNK_BYTES // sum(dtype.itemsize for dtype in self.columns.values()))
        partial = {name for name in self.columns for group in self._groups if name not in group.fields}
        masked: Any = np.ma.MaskedArray
        for group in self._groups:
            with opened(group.path) as file:
                for start in range(0, max(1, group.rows), step):
                    rows, cache = slice(start, min(start + step, group.rows)), dict[str, NDArray[Any]]()
                    chunk = {}
                    for name, dtype in self.columns.items():
                        source = group.fields.get(name)
                        values = np.zeros(rows.stop - start, dtype)
                        if source is not None and len(values):
                            values[:] = _read(file, source, rows, cache)
                        chunk[name] = masked(values, source is None) if name in partial else values
                    yield chunk


def _supported(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iubSU" or dtype.kind == "f" and dtype.itemsize <= 8


def _read(file: Any, source: Field, rows: slice, cache: dict[str, NDArray[Any]]) -> Any:
    def values(term: Term) -> Any:
        if term.dataset is None:
            return term.constant
        if term.dataset not in cache:
            cache[term.dataset] = file[term.dataset][rows]
        block = cache[term.dataset]
        return block if term.component is None else block.reshape(len(block), -1)[:, term.component]

    if source.converted:
        return sum(np.asarray(values(term), np.float64) * term.unit for term in source.terms)
    return values(source.terms[0])

"""Reads the particles of Gadget and openPMD files, through h5py.

    for snapshot in sluice.hdf5.snapshots(["snapshot_010.hdf5"]):
        with db.writer("galaxy", snapshot.epoch, key="r", id=snapshot.id) as writer:
            for rows in snapshot.chunks():
                writer.write({**rows, "r": numpy.hypot(rows["Coordinates_x"], rows["Coordinates_y"])})
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from .._errors import InvalidError
from . import _gadget, _openpmd
from ._snapshot import Snapshot, opened

__all__ = ["Snapshot", "snapshots"]


def snapshots(
    paths: Iterable[str | os.PathLike[str]], *, epoch: int | None = None, species: Iterable[str] = (),
    exclude: Iterable[str] = (), si: bool = False,
) -> list[Snapshot]:
    """Lists the timesteps of some files and directories in order, reading no particles yet.

    `epoch` numbers a snapshot whose content and name give no number. `species` chooses openPMD species or Gadget's
    PartTypeN, and `exclude` leaves out columns or whole records. `si` converts openPMD records to SI units and adds
    their offset records to them.
    """
    found: list[Snapshot] = []
    seen: set[Path] = set()
    for path in _expand(paths):
        if path.resolve() in seen:
            continue
        with opened(path) as file:
            if _openpmd.matches(file):
                new = _openpmd.read(path, file, si)
            elif not _gadget.matches(file):
                raise InvalidError(f"{path} is neither a Gadget snapshot (no Header/NumPart_ThisFile) nor openPMD")
            elif si:
                raise InvalidError(f"{path}: only openPMD files can be converted to SI units")
            else:
                new = [_gadget.read(path, file)]
        seen.update({path.resolve()}, (group.path.resolve() for snapshot in new for group in snapshot._groups))
        found += new
    numbered: dict[int, Snapshot] = {}
    for snapshot in found:
        snapshot._settle(epoch or 0, set(species), set(exclude))
        if (other := numbered.setdefault(snapshot.epoch, snapshot)) is not snapshot:
            raise InvalidError(
                f"{other.source} and {snapshot.source} are both epoch {snapshot.epoch}; give each its own dataset or epoch"
            )
    return [numbered[number] for number in sorted(numbered)]


def _expand(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    files = []
    for path in map(Path, [paths] if isinstance(paths, (str, os.PathLike)) else paths):
        inside = sorted(p for p in path.rglob("*") if p.suffix.lower() in (".h5", ".hdf5") and p.is_file())
        if path.is_dir() and not inside:
            raise InvalidError(f"{path} holds no .h5 or .hdf5 file")
        files += inside or [path]
    return files

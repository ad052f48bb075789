"""The particles of openPMD files: versions 1 and 2, with the BeamPhysics extension. Meshes are not read."""

from __future__ import annotations

import posixpath
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InvalidError
from ._snapshot import Field, Group, Snapshot, constant, stored, text


def matches(file: Any) -> bool:
    return "openPMD" in file.attrs


def read(path: Path, file: Any, si: bool) -> list[Snapshot]:
    before, numbered, after = text(file.attrs.get("basePath", "/data/%T/")).partition("%T")
    particles = text(file.attrs.get("particlesPath", "particles/"))
    iterations = [name for name in file.get(before, ()) if name.isdigit()] if numbered else [""]
    snapshots = []
    for iteration in iterations:
        place = posixpath.normpath(f"/{before}{iteration}{after}/{particles}".replace("//", "/"))
        home = file.get(place)
        if home is None or not len(home):
            continue  # an iteration with only meshes
        # BeamPhysics has one species, and no group for it.
        lone = "speciesType" in home.attrs or "position" in home
        members = {text(home.attrs.get("speciesType", "particles")): home} if lone else dict(home.items())
        groups = [_group(path, name, member) for name, member in members.items()]
        snapshot = Snapshot(f"{path}:{place}", int(iteration) if iteration else None, "id", groups)
        for group in groups:
            if si:
                _convert(group)
            elif offsets := [name for name, f in group.fields.items() if _is_offset(f) and f.terms[0].constant != 0]:
                snapshot.notes = [f"values are as stored; --si would apply units and add {', '.join(offsets)}"]
            if not lone:
                group.fields["species"] = constant("species", np.array(group.species))
        snapshots.append(snapshot)
    if not snapshots:
        raise InvalidError(f"{path} holds no particles; openPMD meshes are not read")
    return snapshots


def _group(path: Path, species: str, records: Any) -> Group:
    components = {}
    for record, item in records.items():
        if hasattr(item, "shape") or "value" in item.attrs:
            components[record] = record, item
        elif record != "particlePatches":
            components.update({f"{record}_{axis}": (record, part) for axis, part in item.items()})
    lengths = {name: _length(item) for name, (_, item) in components.items()}
    counts = Counter(n for n in lengths.values() if n is not None).most_common(1)
    group = Group(path, species, counts[0][0] if counts else 0, {})
    for name, (record, item) in components.items():
        if lengths[name] != group.rows:
            group.misfits[record] = f"has {lengths[name] or 'no'} values, but there are {group.rows} particles"
            continue
        if hasattr(item, "shape"):
            fields = stored(record, name, item)
        else:
            fields = {name: constant(record, np.array(np.ravel(item.attrs["value"])[0]))}
        for source in fields.values():
            source.terms[0].unit = float(np.ravel(item.attrs.get("unitSI", 1.0))[0])
        group.fields.update(fields)
    return group


def _length(item: Any) -> int | None:
    shape = np.ravel(item.shape if hasattr(item, "shape") else item.attrs.get("shape", ()))
    return int(shape[0]) if len(shape) else None


def _is_offset(source: Field) -> bool:
    return source.record.endswith("Offset")


def _convert(group: Group) -> None:
    for name, source in list(group.fields.items()):
        base = group.fields.get(name.replace("Offset", "", 1)) if _is_offset(source) else None
        if base is not None:
            base.terms += group.fields.pop(name).terms
    for source in group.fields.values():
        source.converted = len(source.terms) > 1 or source.terms[0].unit != 1

"""Snapshots of Gadget, and of the codes that share its layout: a Header, and a group PartTypeN for each kind."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InvalidError
from ._snapshot import Group, Snapshot, constant, opened, stored


def matches(file: Any) -> bool:
    return "Header" in file and "NumPart_ThisFile" in file["Header"].attrs


def read(path: Path, file: Any) -> Snapshot:
    """Reads the layout of the snapshot that `path` is, or is one of the files of."""
    header = file["Header"].attrs
    count = int(np.ravel(header.get("NumFilesPerSnapshot", 1))[0])
    piece = re.fullmatch(r"(.*)\.(\d+)", path.stem)
    stem, paths = path.stem, [path]
    if count > 1 and piece is None:
        raise InvalidError(f"{path} is one of {count} files of a snapshot, but is not named as NAME.0{path.suffix} is")
    if piece and (count > 1 or piece[2] == "0" and piece[1][-1:].isdigit()):
        stem = piece[1]
        paths = [path.with_name(f"{stem}.{i}{path.suffix}") for i in range(max(count, 1))]
    groups = []
    for one in paths:
        if not one.exists():
            raise InvalidError(f"{path} is one of {count} files of a snapshot, and {one.name} is missing")
        with opened(one) as part:
            groups += _groups(one, part)

    low = np.ravel(header.get("NumPart_Total", [])).tolist()
    high = np.ravel(header.get("NumPart_Total_HighWord", [0] * len(low))).tolist()
    for kind, (total, upper) in enumerate(zip(low, high)):
        # Some codes keep the whole count in the low word as well.
        total = int(total) % 2**32 + (int(upper) << 32) if upper else int(total)
        found = sum(group.rows for group in groups if group.species == f"PartType{kind}")
        if found != total:
            raise InvalidError(f"{path}: the header lists {total} particles of type {kind}, but there are {found}")
    return Snapshot(str(path), _number(stem), "ParticleIDs", groups)


def _number(stem: str) -> int | None:
    """Returns the snapshot's number. Other numbers in a name are a box size or a redshift."""
    numbers = re.findall(r"sn[ai]p(?:s?hot)?[._-]?(\d+)", stem, re.IGNORECASE) or re.findall(r"_(\d+)$", stem)
    numbers = numbers or re.findall(r"\d+", stem)
    return int(numbers[0]) if len(numbers) == 1 else None


def _groups(path: Path, file: Any) -> list[Group]:
    header = file["Header"].attrs
    masses = np.ravel(header.get("MassTable", []))
    groups = []
    for kind, rows in enumerate(map(int, np.ravel(header["NumPart_ThisFile"]))):
        species = f"PartType{kind}"
        if rows == 0:
            continue
        if species not in file:
            raise InvalidError(f"{path}: the header lists {rows} particles of type {kind}, but there is no {species}")
        group = Group(path, species, rows, {"PartType": constant("PartType", np.array(kind, np.uint8))})

        def add(name: str, item: Any, group: Group = group) -> None:
            record = name.split("/")[0]
            if getattr(item, "shape", ()) and item.shape[0] == group.rows:
                group.fields.update(stored(record, name.replace("/", "_"), item))
            elif hasattr(item, "shape"):
                group.misfits[record] = f"has the shape {item.shape}, but there are {group.rows} particles"

        file[species].visititems(add)
        if "Masses" not in group.fields and kind < len(masses) and masses[kind] > 0:
            group.fields["Masses"] = constant("Masses", np.array(masses[kind]))
        groups.append(group)
    return groups

"""python -m sluice ingest: stores Gadget and openPMD files, which the sluice command cannot read."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence

from . import Client, Error, ExistsError, InvalidError, connect, hdf5, open


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m sluice")
    ingest = parser.add_subparsers(dest="command", required=True).add_parser(
        "ingest", help="index Gadget and openPMD HDF5 files", allow_abbrev=False,
        description="Stores each timestep of Gadget and openPMD HDF5 files as an epoch, all at once or not at all.",
    )
    add = ingest.add_argument
    add("dataset", metavar="DATASET")
    add("paths", metavar="PATH", nargs="+", help="a file, or a directory of .h5 and .hdf5 files")
    add("--key", metavar="COL", help="index by this numeric column, such as Coordinates_x or momentum_z")
    add("--id", metavar="COL", help="the integer column that identifies a particle (default ParticleIDs or id)")
    add("--index", metavar="COL", action="append", default=[], help="also index this column; may be repeated")
    add("--epoch", metavar="N", type=int, help="epoch of a file whose content and name give none")
    add("--species", metavar="NAME", action="append", default=[], help="only this species or PartTypeN; may be repeated")
    add("--exclude", metavar="NAME", action="append", default=[], help="leave out a column or record; may be repeated")
    add("--si", action="store_true", help="convert openPMD records to SI units, and add their offsets to them")
    add("--partitions", metavar="N", type=int, help="key ranges of an epoch")
    add("--replicas", metavar="N", type=int, help="copies to keep in a cluster")
    existing = ingest.add_mutually_exclusive_group().add_argument
    existing("--replace", action="store_true", help="swap out epochs that exist already, each atomically")
    existing("--skip-existing", action="store_true", help="keep epochs that exist already, and go on")
    target = ingest.add_mutually_exclusive_group().add_argument
    target("--data", metavar="DIR", help="work on this data directory (default ./sluice-data)")
    target("--addr", metavar="HOST:PORT", help="work through the cluster that has a daemon there")
    add("--token-file", metavar="FILE", help="read the cluster's token from here")
    add("--tls", action="store_true", default=None, help="use TLS, trusting the system's authorities")
    for name, what in ("ca", "authority to trust"), ("cert", "client's certificate"), ("key", "client's key"):
        add(f"--tls-{name}", metavar="FILE", help=f"use TLS, with this as the {what}")
    return parser


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _column(snapshot: hdf5.Snapshot, name: str) -> str:
    """Finds a column, in another case if that leaves no doubt."""
    alike = [name] if name in snapshot.columns else [c for c in snapshot.columns if c.lower() == name.lower()]
    if len(alike) != 1:
        raise InvalidError(f"{snapshot.source}: no column {name!r}; the columns are {', '.join(snapshot.columns)}")
    return alike[0]


def _roles(snapshot: hdf5.Snapshot, args: argparse.Namespace) -> tuple[str | None, str | None, list[str]]:
    key, identity = args.key and _column(snapshot, args.key), _column(snapshot, args.id) if args.id else snapshot.id
    if not key and not identity:
        raise InvalidError(
            f"{snapshot.source}: choose the column to index by with --key; the columns are {', '.join(snapshot.columns)}"
        )
    return key, identity, [_column(snapshot, name) for name in _split(args.index)]


def _split(lists: list[str]) -> list[str]:
    return [name.strip() for names in lists for name in names.split(",")]


def _store(db: Client, snapshot: hdf5.Snapshot, args: argparse.Namespace) -> bool:
    key, identity, indexes = _roles(snapshot, args)
    try:
        with db.writer(
            args.dataset, snapshot.epoch, key=key, id=identity, indexes=indexes, replace=args.replace,
            partitions=args.partitions, replicas=args.replicas,
        ) as writer:
            for rows in snapshot.chunks():
                writer.write(rows)
            epoch = writer.commit()
    except ExistsError as error:
        if not args.skip_existing:
            raise ExistsError(f"{error}; use --replace to swap it, or --skip-existing to keep it and go on") from None
        _note(f"epoch {snapshot.epoch}: exists already, skipped")
        return False
    _note(f"epoch {epoch.epoch}: {epoch.rows:,} rows from {snapshot.source}")
    return True


def _connect(args: argparse.Namespace) -> Client:
    if args.data or not (args.addr or os.environ.get("SLUICE_ADDR")):
        return open(args.data)
    return connect(
        args.addr, token_file=args.token_file, tls=args.tls, tls_ca=args.tls_ca, tls_cert=args.tls_cert,
        tls_key=args.tls_key,
    )


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0, 1 for a failure, or exits with 2 for wrong usage."""
    args = _parser().parse_args(argv)
    stored = []
    try:
        snapshots = hdf5.snapshots(
            args.paths, epoch=args.epoch, species=_split(args.species), exclude=_split(args.exclude), si=args.si
        )
        notes = {note for snapshot in snapshots for note in snapshot.notes}
        for snapshot in snapshots:
            _roles(snapshot, args)
            if args.epoch not in (None, snapshot.epoch):
                notes.add("--epoch does not apply to files whose content or name gives their step")
        for note in sorted(notes):
            _note(f"warning: {note}")
        with _connect(args) as db:
            for snapshot in snapshots:
                if _store(db, snapshot, args):
                    stored.append(snapshot.epoch)
    except (Error, KeyboardInterrupt) as error:
        outcome = f"steps {stored[0]} to {stored[-1]} were stored" if stored else "nothing was stored"
        _note(f"sluice: {str(error) or 'interrupted'}; {outcome}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())

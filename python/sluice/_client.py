"""The client, and the two ways to get one."""

from __future__ import annotations

import operator
import os
import time
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any, Literal, SupportsIndex, Union

import grpc
import numpy as np
from numpy.typing import NDArray

from ._errors import Error, InvalidError, UnavailableError
from ._ids import id_fields
from ._result import Result
from ._rpc import Channel
from ._server import Server
from ._table import Table
from ._tags import Tags
from ._types import (
    Bound, Communicator, EpochInfo, Epochs, Names, TableInfo, bound_of, epoch_of, names_of, number_of, range_of, table_of,
)
from ._writer import Writer

File = Union[str, "os.PathLike[str]"]


class Client:
    """A connection to Sluice, from `open` or `connect`. Threads may share it; a forked process needs its own."""

    tags: Tags

    def __init__(self, channel: Channel, on_close: Callable[[], object] | None = None) -> None:
        self._channel, self._on_close = channel, on_close
        self.tags = Tags(channel)

    def close(self) -> None:
        """Aborts unfinished writers, and stops the server if `open` started one."""
        self._channel.close()
        on_close, self._on_close = self._on_close, None
        if on_close is not None:
            on_close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def writer(
        self, dataset: str, epoch: SupportsIndex, *, key: str | None = None, id: str | None = None,
        indexes: Names = None, replace: bool = False, partitions: int | None = None, replicas: int | None = None,
        placement: Literal["range", "local"] | None = None, comm: Communicator | None = None,
    ) -> Writer:
        """Begins an epoch that is written in pieces.

        An epoch has a numeric `key` to sort by, an integer `id` for `track`, or both. `indexes` are further columns
        for `query(by=...)`. `replace` swaps out a committed epoch atomically. With an mpi4py `comm`, every rank makes
        this call and is one of the epoch's writers.
        """
        if placement not in (None, "range", "local"):
            raise InvalidError(f"placement is 'range' or 'local', not {placement!r}")
        spec = {
            "dataset": dataset, "epoch": operator.index(epoch), "key": key, "id": id, "indexes": names_of(indexes),
            "replace": replace, "partitions": partitions, "replicas": replicas,
            "placement": placement and f"PLACEMENT_{placement.upper()}",
        }
        return Writer(self._channel, spec, comm)

    def write(
        self, dataset: str, epoch: SupportsIndex, rows: Any, *, key: str | None = None, id: str | None = None,
        indexes: Names = None, replace: bool = False, partitions: int | None = None, replicas: int | None = None,
        placement: Literal["range", "local"] | None = None, comm: Communicator | None = None,
    ) -> EpochInfo:
        """Stores a structured array, a dict of arrays or a pandas frame as an epoch, durably; see `writer`."""
        with self.writer(
            dataset, epoch, key=key, id=id, indexes=indexes, replace=replace, partitions=partitions, replicas=replicas,
            placement=placement, comm=comm,
        ) as writer:
            writer.write(rows)
            return writer.commit()

    def query(
        self, dataset: str, *, epoch: Epochs = None, min: Bound = None, max: Bound = None, by: str | None = None,
        where: str | None = None, tags: Names = None, columns: Names = None, descending: bool = False,
        limit: int | None = None,
    ) -> Result:
        """Finds the rows with `min <= key <= max`, in order of epoch and then key.

        `by` puts another column in the key's place, `where` is an expression such as "x > 0 and uz < 1", and `tags`
        chooses epochs by "NAME=PATTERN". The columns are by default "epoch" and all that are stored.
        """
        responses = self._channel.stream(
            "Query.Query", selection=_selection(dataset, epoch, min, max, by, where, tags),
            columns=names_of(columns), descending=descending, limit=1 if limit == 0 else limit, packed=True,
        )
        return Result(_without_rows(responses) if limit == 0 else responses)

    def track(
        self, dataset: str, ids: int | Iterable[SupportsIndex], *, epoch: Epochs = None, tags: Names = None,
        columns: Names = None,
    ) -> Result:
        """Finds every row of some ids, in order of id and then epoch."""
        common = {"dataset": dataset, "epochs": range_of(epoch), "tags": names_of(tags), "columns": names_of(columns)}

        def responses() -> Generator[Any, None, None]:
            for fields in id_fields(ids):
                yield from self._channel.stream("Query.Track", packed=True, **common, **fields)

        return Result(responses())

    def count(
        self, dataset: str, *, epoch: Epochs = None, min: Bound = None, max: Bound = None, by: str | None = None,
        where: str | None = None, tags: Names = None,
    ) -> int:
        """Counts the rows that `query` would return, mostly without reading them."""
        selection = _selection(dataset, epoch, min, max, by, where, tags)
        return int(self._channel.call("Query.Count", selection=selection).count)

    def histogram(
        self, dataset: str, bins: int = 20, *, log: bool = False, epoch: Epochs = None, min: Bound = None,
        max: Bound = None, by: str | None = None, where: str | None = None, tags: Names = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Returns exact counts of keys and the bins' edges, as numpy.histogram does."""
        selection = _selection(dataset, epoch, min, max, by, where, tags)
        reply = self._channel.call("Query.Histogram", selection=selection, bins=bins, log=log)
        return np.array(list(reply.counts), np.int64), np.array(list(reply.edges), np.float64)

    def quantiles(
        self, dataset: str, fractions: Iterable[float], *, epoch: Epochs = None, min: Bound = None, max: Bound = None,
        by: str | None = None, where: str | None = None, tags: Names = None,
    ) -> list[float]:
        """Returns, for each fraction q of n keys, exactly the key of rank ceil(q*n); none if no key is selected."""
        selection = _selection(dataset, epoch, min, max, by, where, tags)
        reply = self._channel.call("Query.Quantiles", selection=selection, fractions=[float(q) for q in fractions])
        return [number_of(key) for key in reply.keys]

    def epochs(self, dataset: str | None = None, *, epoch: Epochs = None, tags: Names = None) -> list[EpochInfo]:
        """Lists the committed epochs of a dataset, or of all. `tags` are as for `query`, and need a dataset."""
        replies = self._channel.stream("Query.List", dataset=dataset, epochs=range_of(epoch), tags=names_of(tags))
        return [epoch_of(reply.epoch) for reply in replies]

    def remove(self, dataset: str, *, epoch: Epochs = None) -> list[int]:
        """Removes epochs, by default all of the dataset's, and returns their numbers."""
        return list(self._channel.call("Epoch.Remove", dataset=dataset, epochs=range_of(epoch)).epochs)

    def table(self, name: str) -> Table:
        return Table(self._channel, name)

    def tables(self) -> list[TableInfo]:
        return [table_of(table) for table in self._channel.call("Table.ListTables").tables]


def _without_rows(responses: Generator[Any, None, None]) -> Generator[Any, None, None]:
    """Stands for a limit of 0, which the server takes for none."""
    for response in responses:
        response.ClearField("batch")
        yield response


def _selection(
    dataset: str, epoch: Epochs, low: Bound, high: Bound, by: str | None, where: str | None, tags: Names
) -> dict[str, Any]:
    return {
        "dataset": dataset, "epochs": range_of(epoch), "min": bound_of(low), "max": bound_of(high), "by": by,
        "where": where, "tags": names_of(tags),
    }


def connect(
    addr: str | None = None, *, token: str | None = None, token_file: File | None = None, tls: bool | None = None,
    tls_ca: File | None = None, tls_cert: File | None = None, tls_key: File | None = None, timeout: float = 20,
) -> Client:
    """Connects to a cluster by any of its daemons: "HOST:PORT", or several with commas, of which the first that answers.

    What is left out comes from the command line's variables, SLUICE_ADDR, SLUICE_TOKEN_FILE and so on.
    """

    def read(path: File | None, variable: str) -> bytes | None:
        path = path or os.environ.get(variable)
        try:
            return Path(path).read_bytes() if path else None
        except OSError as error:
            raise InvalidError(f"{path}: {error.strerror}") from None

    addr = addr or os.environ.get("SLUICE_ADDR")
    if not addr:
        raise InvalidError("give a daemon's HOST:PORT, or set SLUICE_ADDR")
    if token is None:
        token = (read(token_file, "SLUICE_TOKEN_FILE") or b"").decode("utf-8-sig").strip().split("\n")[0].strip()
    ca, cert, key = read(tls_ca, "SLUICE_TLS_CA"), read(tls_cert, "SLUICE_TLS_CERT"), read(tls_key, "SLUICE_TLS_KEY")
    if (cert is None) != (key is None):
        raise InvalidError("tls_cert and tls_key go together")
    if tls is None:
        tls = bool(ca or cert) or os.environ.get("SLUICE_TLS", "").lower() in ("1", "t", "true")
    credentials = grpc.ssl_channel_credentials(ca, key, cert) if tls else None

    failures = []
    for one in map(str.strip, addr.split(",")):
        if not one.rpartition(":")[2].isdigit() or ":" not in one:
            raise InvalidError(f"the address {one!r} is not HOST:PORT")
        channel = Channel(one, token, credentials)
        try:
            channel.call("Cluster.Status", timeout=timeout)
            return Client(channel)
        except Error as error:
            channel.close()
            if not isinstance(error, UnavailableError):
                raise
            failures.append(f"no daemon answers at {one}: {error}")
    raise UnavailableError("; ".join(failures))


def open(data: File | None = None, *, binary: File | None = None, comm: Communicator | None = None) -> Client:
    """Opens a data directory, by default SLUICE_DATA or ./sluice-data, by starting a server that lasts until `close`.

    The sluice command is `binary`, SLUICE_BINARY, or the one on PATH. With an mpi4py `comm`, opening and closing are
    collective, and the ranks, which must be on one node, share one server.
    """
    server: Server | None = None
    found: tuple[str, str] | Error | None = None
    if comm is None or comm.Get_rank() == 0:
        try:
            directory = os.fspath(data or os.environ.get("SLUICE_DATA") or "sluice-data")
            server = Server(directory, os.fspath(binary or os.environ.get("SLUICE_BINARY") or "sluice"))
            _await_ready(server)
            found = server.addr, server.token
        except Error as error:
            found = error
    if comm is not None:
        found = comm.bcast(found)
        if len(set(comm.allgather(os.uname().nodename))) > 1:
            found = InvalidError("ranks on several nodes need daemons: run `sluice serve`, and use sluice.connect")

    def stop() -> None:
        if comm is not None:
            comm.allgather(None)  # until every rank has done
        if server is not None:
            server.stop()

    if isinstance(found, tuple):
        return Client(Channel(*found, None), stop)
    stop()
    raise found or AssertionError


def _await_ready(server: Server) -> None:
    channel = Channel(server.addr, server.token, None)
    try:
        deadline = time.monotonic() + 60
        while not (status := channel.call("Cluster.Status", timeout=60)).ready:
            if time.monotonic() > deadline:
                raise UnavailableError(f"the local server is not ready: {'; '.join(status.missing)}")
            time.sleep(0.01)
    finally:
        channel.close()

"""Writes one epoch, alone or as one of its ranks."""

from __future__ import annotations

import queue
import secrets
from collections.abc import Iterator, Sequence
from typing import Any

import grpc
import numpy as np

from ._columns import Vector, vectors_of
from ._errors import AbortedError, Error, InvalidError, from_rpc
from ._packing import Layout
from ._rpc import Channel
from ._types import DTYPES, Column, Communicator, EpochInfo, epoch_of


class _Stream:
    """A WriteService.Write call. gRPC pulls requests on a thread of its own, so they pass through a short queue."""

    def __init__(self, channel: Channel, spec: dict[str, Any], rank: int) -> None:
        self._requests: queue.Queue[bytes | None] = queue.Queue(4)
        self._requests.put(channel.encode("Write.Write", {"open": {"spec": spec, "rank": rank}}))
        self._call = channel.exchange("Write.Write", iter(self._requests.get, None))
        try:
            self.commit: str = self._receive().commit
        except BaseException:
            self.cancel()
            raise

    def _receive(self) -> Any:
        try:
            return next(self._call, None)
        except grpc.RpcError as error:
            raise from_rpc(error) from None

    def _put(self, request: bytes | None) -> bool:
        while not self._call.done():
            try:
                self._requests.put(request, timeout=0.1)
                return True
            except queue.Full:
                pass
        return False

    def send(self, **fields: Any) -> None:
        if not self._put(Channel.encode("Write.Write", fields)):
            self._receive()
            raise AbortedError("the daemon stopped taking rows")

    def end(self) -> None:
        """Waits for the daemon's verdict. Unless `finish` was sent, the epoch is then aborted and can be tried again."""
        try:
            self._put(None)
            self._receive()
        finally:
            self.cancel()

    def cancel(self) -> None:
        self._call.cancel()
        with self._requests.mutex:
            self._requests.queue.clear()
        self._requests.put(None)  # lets gRPC's thread go


class Writer:
    """Takes an epoch's rows in pieces; see `Client.writer`.

    Leaving a `with` block commits the epoch, or aborts it if there was an exception. With a communicator, making the
    writer and committing or aborting it are collective, and `write` is not.
    """

    epoch: EpochInfo | None
    """The epoch, once it is committed."""
    _stream: _Stream | None = None

    def __init__(self, channel: Channel, spec: dict[str, Any], comm: Communicator | None) -> None:
        attempt = secrets.token_hex(16)
        self._channel, self._comm = channel, comm
        self._rank, writers = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
        self._spec = {**spec, "writers": writers, "attempt": attempt if comm is None else comm.bcast(attempt)}
        self._layout: Layout | None = None
        self._rows = 0
        self._failure: BaseException | None = None
        self._ended = False
        self.epoch = None

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._ended:
            return
        if error is None:
            self.commit()
        else:
            self._fail(error)
            self.abort()

    def __del__(self) -> None:
        if self._stream is not None:
            self._stream.cancel()

    def write(self, rows: Any) -> None:
        """Sends rows, and blocks while the stores are behind. The first call settles the columns.

        Rows are a structured array, a dict of arrays or a pandas frame. After an error the epoch cannot be committed.
        """
        if self._ended or self._failure is not None:
            raise InvalidError("the writer has ended") from self._failure
        try:
            vectors = vectors_of(rows)
            stream, layout = self._open([v.column() for v in vectors])
            for batch in self._batches(layout, rows, vectors):
                stream.send(batch=batch)
            self._rows += len(vectors[0].values)
        except BaseException as error:
            self._fail(error)
            raise

    def commit(self) -> EpochInfo:
        """Returns once the rows of all writers are durable and visible."""
        if self._ended:
            raise InvalidError("the writer has ended")
        try:
            columns = self._agree()
            stream, _ = self._open(columns)
            stream.send(finish={"rows": self._rows})
            stream.end()
            spec = self._spec
            reply = self._channel.call("Epoch.Await", dataset=spec["dataset"], epoch=spec["epoch"], commit=stream.commit)
        except BaseException as error:
            self._fail(error)
            raise
        self.epoch = epoch_of(reply.epoch)
        return self.epoch

    def abort(self) -> None:
        """Gives the epoch up for all its writers. Nothing of it is stored."""
        if not self._ended:
            self._fail(AbortedError("the writer was aborted"))
            self._gather()

    def _gather(self) -> list[tuple[Sequence[Column] | None, Error | None]]:
        """Learns every rank's columns and failure, so that none waits for a rank that has given up."""
        self._ended = True
        failure = self._failure
        if failure is not None:
            # The others have the same cause, as when the epoch exists, or else are its victims.
            kind = type(failure) if isinstance(failure, Error) else AbortedError
            failure = kind(f"rank {self._rank}: {str(failure) or type(failure).__name__}")
        mine = (self._layout and self._layout.columns, failure)
        return [mine] if self._comm is None else self._comm.allgather(mine)  # type: ignore[list-item]

    def _agree(self) -> Sequence[Column]:
        """Returns the epoch's columns, which a rank without rows takes from the others."""
        ranks = self._gather()
        failures = sorted((f for _, f in ranks if f), key=lambda f: isinstance(f, AbortedError))
        if self._failure is not None or failures:
            raise self._failure or failures[0]
        for columns, _ in ranks:
            if columns:
                return columns
        raise InvalidError("nothing was written; for an epoch without rows, write an empty array")

    def _fail(self, error: BaseException) -> None:
        self._failure = self._failure or error
        stream, self._stream = self._stream, None
        if stream is not None and not isinstance(error, Exception):  # an interrupt must not wait
            stream.cancel()
        elif stream is not None:
            try:
                stream.end()
            except Error:
                pass  # which says only that the epoch is aborted

    def _open(self, columns: Sequence[Column]) -> tuple[_Stream, Layout]:
        if self._stream is None or self._layout is None:
            described = [{"name": c.name, "type": DTYPES.index(c.dtype) + 1, "nullable": c.nullable} for c in columns]
            self._stream = _Stream(self._channel, {**self._spec, "columns": described}, self._rank)
            self._layout = Layout(columns)
        return self._stream, self._layout

    @staticmethod
    def _batches(layout: Layout, rows: Any, vectors: list[Vector]) -> Iterator[dict[str, bytes]]:
        if layout.plain and type(rows) in (np.ndarray, np.memmap) and rows.dtype == layout.dtype:
            return layout.pack_plain(rows)
        by_name = {v.name: v for v in vectors}
        if len(vectors) != len(layout.columns) or not all(_fits(by_name.get(c.name), c) for c in layout.columns):
            raise InvalidError(
                f"these rows have {', '.join(str(v.column()) for v in vectors)}, "
                f"but the first had {', '.join(map(str, layout.columns))}"
            )
        return layout.pack([by_name[c.name] for c in layout.columns])


def _fits(vector: Vector | None, column: Column) -> bool:
    if vector is None or vector.column().dtype != column.dtype:
        return False
    return column.nullable or vector.nulls is None or not vector.nulls.any()

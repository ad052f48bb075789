"""Calls to the services of sluice.v1, by name.

Messages are built from the descriptors in api.binpb, in a pool of their own. Generated modules would tie the package to
one range of protobuf's versions.
"""

from __future__ import annotations

import functools
from collections.abc import Generator, Iterable, Iterator
from importlib import resources
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from . import _errors

_MAX_MESSAGE = 17 << 20


def _load() -> Any:
    pool = descriptor_pool.DescriptorPool()
    for file in descriptor_pb2.FileDescriptorSet.FromString((resources.files("sluice") / "api.binpb").read_bytes()).file:
        pool.AddSerializedFile(file.SerializeToString())
    return pool


_pool = _load()
# The first came with protobuf 4.22, and the second went with 6.
_class_of = getattr(message_factory, "GetMessageClass", None) or message_factory.MessageFactory(_pool).GetPrototype


@functools.lru_cache(maxsize=None)
def _method(name: str) -> Any:
    service, method = name.split(".")
    return _pool.FindServiceByName(f"sluice.v1.{service}Service").methods_by_name[method]


def _encode(name: str, fields: dict[str, Any]) -> bytes:
    try:
        return bytes(_class_of(_method(name).input_type)(**fields).SerializeToString())
    except (TypeError, ValueError) as error:
        raise _errors.InvalidError(f"{name}: {error}") from None


class Channel:
    """A connection to one daemon, which forwards what it does not serve. Methods are named as in "Query.Count"."""

    def __init__(self, addr: str, token: str | None, credentials: Any) -> None:
        options = [("grpc.max_receive_message_length", _MAX_MESSAGE), ("grpc.enable_http_proxy", 0)]
        if credentials is None:
            self._channel = grpc.insecure_channel(addr, options)
        else:
            self._channel = grpc.secure_channel(addr, credentials, options)
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._closed = False

    def close(self) -> None:
        self._closed = True
        self._channel.close()

    def _start(self, name: str, kind: str, request: Any, timeout: float | None = None) -> Any:
        if self._closed:
            raise _errors.InvalidError("the client is closed")
        method = _method(name)
        call = getattr(self._channel, kind)(
            f"/{method.containing_service.full_name}/{method.name}",
            response_deserializer=_class_of(method.output_type).FromString,
        )
        try:
            return call(request, metadata=self._metadata, timeout=timeout)
        except grpc.RpcError as error:
            raise _errors.from_rpc(error) from None

    def call(self, name: str, /, *, timeout: float | None = None, **fields: Any) -> Any:
        """Makes a unary call. A field that is None is left out, and a dict stands for a message."""
        return self._start(name, "unary_unary", _encode(name, fields), timeout)

    def stream(self, name: str, /, **fields: Any) -> Generator[Any, None, None]:
        """Yields a call's responses, and cancels it if it is abandoned."""
        call = self._start(name, "unary_stream", _encode(name, fields))
        try:
            yield from call
        except grpc.RpcError as error:
            raise _errors.from_rpc(error) from None
        finally:
            call.cancel()

    def upload(self, name: str, requests: Iterable[dict[str, Any]]) -> Any:
        """Streams requests for one response. gRPC would swallow an exception of theirs, so that is raised here."""
        failures: list[Exception] = []

        def encoded() -> Iterator[bytes]:
            try:
                for fields in requests:
                    yield _encode(name, fields)
            except Exception as error:
                failures.append(error)
                raise

        try:
            return self._start(name, "stream_unary", encoded())
        except _errors.Error as error:
            raise (failures[0] if failures else error) from None

    def exchange(self, name: str, requests: Iterator[bytes]) -> Any:
        """Starts a call that streams both ways. Its requests come from `encode`."""
        return self._start(name, "stream_stream", requests)

    encode = staticmethod(_encode)

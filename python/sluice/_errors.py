"""The kinds of error, which are those of the Go SDK."""

from typing import Any


class Error(Exception):
    """Anything that Sluice refuses or fails to do."""


class InvalidError(Error, ValueError):
    """The request or its rows are wrong."""


class NotFoundError(Error, LookupError):
    """There is no such dataset, epoch or table."""


class ExistsError(Error):
    """The epoch is committed already; see `replace`."""


class ConflictError(Error):
    """Something is in the way, such as another writer of the same epoch."""


class CorruptError(Error):
    """Stored bytes are damaged or missing."""


class ExhaustedError(Error):
    """A disk is full or a limit is reached."""


class AbortedError(Error):
    """The call was cut short through no fault of its own. Trying again is safe."""


class UnavailableError(Error, ConnectionError):
    """A daemon that is needed cannot be reached."""


class UnauthenticatedError(Error, PermissionError):
    """The cluster wants credentials, or other ones."""


class DeniedError(Error, PermissionError):
    """The token is only for reading."""


_KINDS = {
    "INVALID_ARGUMENT": InvalidError,
    "NOT_FOUND": NotFoundError,
    "ALREADY_EXISTS": ExistsError,
    "FAILED_PRECONDITION": ConflictError,
    "DATA_LOSS": CorruptError,
    "RESOURCE_EXHAUSTED": ExhaustedError,
    "ABORTED": AbortedError,
    "CANCELLED": AbortedError,
    "UNAVAILABLE": UnavailableError,
    "DEADLINE_EXCEEDED": UnavailableError,
    "UNAUTHENTICATED": UnauthenticatedError,
    "PERMISSION_DENIED": DeniedError,
}


def from_rpc(error: Any) -> Error:
    """Translates a grpc.RpcError."""
    return _KINDS.get(error.code().name, Error)(error.details() or error.code().name)

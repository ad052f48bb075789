"""Write and query range-indexed simulation output as NumPy arrays.

    with sluice.open("sluice-data") as db:          # or sluice.connect("host:7700")
        db.write("run", 200, particles, key="energy", id="id")
        hot = db.query("run", min=2, max=100).to_numpy()
"""

from ._client import Client, connect, open
from ._errors import (
    AbortedError,
    ConflictError,
    CorruptError,
    DeniedError,
    Error,
    ExhaustedError,
    ExistsError,
    InvalidError,
    NotFoundError,
    UnauthenticatedError,
    UnavailableError,
)
from ._result import Result
from ._table import Table
from ._tags import Tags
from ._types import Column, Communicator, EpochInfo, Epochs, Stats, TableInfo
from ._writer import Writer

__all__ = [
    "AbortedError",
    "Client",
    "Column",
    "Communicator",
    "ConflictError",
    "CorruptError",
    "DeniedError",
    "EpochInfo",
    "Epochs",
    "Error",
    "ExhaustedError",
    "ExistsError",
    "InvalidError",
    "NotFoundError",
    "Result",
    "Stats",
    "Table",
    "TableInfo",
    "Tags",
    "UnauthenticatedError",
    "UnavailableError",
    "Writer",
    "connect",
    "open",
]

"""Lists of ids, kept exact."""

from __future__ import annotations

import bisect
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._errors import InvalidError

_REQUEST_IDS = 1 << 20


def id_fields(ids: Any) -> list[dict[str, list[int]]]:
    """Returns the id fields of as many TrackRequests as it takes, and at least one, in order of id."""
    try:
        if isinstance(ids, np.ma.MaskedArray):
            ids = ids[~np.broadcast_to(ids.mask, ids.shape)]
        if hasattr(ids, "dtype") and np.asarray(ids).dtype.kind in "iu":
            ordered = np.unique(np.asarray(ids)).tolist()
        else:  # NumPy would make floats of a list that has both small and large integers
            ordered = sorted(set(map(operator.index, [ids] if isinstance(ids, int) else ids)))
    except TypeError as error:
        raise InvalidError(f"ids are integers: {error}") from None
    if ordered and (ordered[0] < -2**63 or ordered[-1] >= 2**64):
        raise InvalidError("ids are integers of at most 64 bits")
    return list(_split(ordered))


def _split(ordered: list[int]) -> Iterator[dict[str, list[int]]]:
    for start in range(0, max(1, len(ordered)), _REQUEST_IDS):
        part = ordered[start:start + _REQUEST_IDS]
        signed = bisect.bisect_left(part, 2**63)
        yield {"ids": part[:signed], "unsigned_ids": part[signed:]}

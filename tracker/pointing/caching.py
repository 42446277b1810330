"""The registration of an image sequence, kept in the cache on disk."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from tracker.files.cache import Arrays, CacheEntry
from tracker.pointing.registration import Registration
from tracker.version import code_stamp


def through_cache(register: Callable[..., Registration | None], *given: object) -> Registration | None:
    """`register(*given)`, under a key made of all that it is given."""
    entry = CacheEntry("pointing", register.__name__, given, code_stamp())
    return _unpacked(entry.get(lambda: _packed(register(*given))))


def _packed(registration: Registration | None) -> Arrays:
    if registration is None:
        return {}
    values = {field.name: getattr(registration, field.name) for field in fields(registration)}
    return {name: np.asarray(value) for name, value in values.items() if value is not None}


def _unpacked(arrays: Arrays) -> Registration | None:
    values: dict[str, Any] = {name: array if array.ndim else array.item() for name, array in arrays.items()}
    return Registration(**values) if values else None

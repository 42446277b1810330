"""All that reaches into private parts of numba. `compiler` does without it if a new numba has changed them."""

from contextlib import suppress
from typing import Any

from numba.core.caching import IndexDataCacheFile
from numba.core.cpu import CPUTargetOptions

# Without reference counts (_nrt), passing a tuple of arrays costs no atomic operations.
_LEAN = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
LEAN_OPTIONS = {name: value for name, value in _LEAN.items() if hasattr(CPUTargetOptions, name)}


class _CheckedCacheFile(IndexDataCacheFile):
    """numba's cache, in which whatever is outdated, damaged or not written costs a compilation and no more."""

    def save(self, key: Any, data: Any) -> None:
        # numba writes its index first. After a kill or a full disk, that could name a file of older code.
        with suppress(OSError):
            super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling may raise anything
            stamp, stored_key, data = super().load(key)
            if (stamp, stored_key) == (self._source_stamp, key):
                return data
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):  # such as a type that another release had
            return super()._load_index()
        return {}


def tie_cache_to(compiled: Any, stamp: str) -> None:
    """Let a cached function's entries hold only for this stamp. Raises if numba's cache is not as we know it."""
    cache = compiled._cache
    checked = _CheckedCacheFile(cache.cache_path, cache._impl.filename_base, stamp)
    if not isinstance(cache._cache_file, IndexDataCacheFile) or checked._source_stamp != stamp:
        raise AttributeError("numba's cache has changed")
    cache._cache_file = checked

"""How kernels are compiled, and how the compiled code is cached on disk."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import IndexDataCacheFile
from numba.extending import register_jitable

from tracker.version import source_stamp

Function = TypeVar("Function", bound=Callable[..., Any])
# Without reference counts (_nrt), passing a tuple of arrays costs no atomic operations.
_HELPER_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The result is cached wherever numba may write."""
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy")
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder: compile in each process
        return compiled
    # numba watches only the file of the function itself, and would keep running the old code of a
    # helper that changed in another file.
    cache = compiled._cache
    cache._cache_file = _CheckedCacheFile(
        cache.cache_path, cache._impl.filename_base, source_stamp(Path(__file__).parent)
    )
    return compiled


def helper(function: Function) -> Function:
    """Let kernels call a function that allocates nothing. Called from Python, it stays plain Python."""
    return register_jitable(**_HELPER_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `helper`, for the innermost loops."""
    return register_jitable(**_HELPER_OPTIONS, forceinline=True)(function)

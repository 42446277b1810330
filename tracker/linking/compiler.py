"""How kernels are compiled, and how the compiled code is cached on disk."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from tracker.version import source_stamp

Function = TypeVar("Function", bound=Callable[..., Any])
# Without reference counts (_nrt), passing a tuple of arrays costs no atomic operations.
_HELPER_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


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
    compiled._cache._cache_file._source_stamp = source_stamp(Path(__file__).parent)
    return compiled


def helper(function: Function) -> Function:
    """Let kernels call a function that allocates nothing. Called from Python, it stays plain Python."""
    return register_jitable(**_HELPER_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `helper`, for the innermost loops."""
    return register_jitable(**_HELPER_OPTIONS, forceinline=True)(function)

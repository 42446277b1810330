"""How kernels are compiled, and how the compiled code is cached on disk."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The result is cached wherever numba may write."""
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder: compile in each process
        return compiled
    # numba watches only the file of the function itself, and would keep running the old code of a
    # helper that changed in another file.
    compiled._cache._cache_file._source_stamp = _package_stamp()
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that kernels call, and that allocates nothing.

    Without reference counts, passing a tuple of arrays costs no atomic operations.
    """
    return numba.njit(function, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """Like `helper`, for the innermost loops."""
    return numba.njit(function, error_model="numpy", _nrt=False, no_cfunc_wrapper=True, forceinline=True)


@cache
def _package_stamp() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()

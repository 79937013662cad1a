"""The two ways the package compiles a function."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

# The zero-division check blocks vectorising, and full fastmath would drop NaN and infinity.
_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a small function into its callers, so that their loops can vectorise."""
    return numba.njit(forceinline=True, **_FLAGS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of arrays and scalars, without the GIL and cached on disk.

    Numba notices edits to a function's own file only. The cache entry is named after the
    qualified name, so a digest of the other files it can call into is added to that.
    """
    sources = {__file__, str(Path(__file__).with_name("intrinsics.py"))}
    _add_callee_files(function, sources)
    sources.discard(function.__code__.co_filename)
    digest = hashlib.sha256(b"".join(_read(path) for path in sorted(sources)))
    function.__qualname__ += "_" + digest.hexdigest()[:8]
    try:
        return numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:  # No writable cache folder: compile in every process instead.
        return numba.njit(**_FLAGS)(function)


def _add_callee_files(function: Any, found: set[str]) -> None:
    found.add(function.__code__.co_filename)
    for value in list(function.__globals__.values()):
        if is_jitted(value) and value.py_func.__code__.co_filename not in found:
            _add_callee_files(value.py_func, found)


@functools.cache
def _read(path: str) -> bytes:
    return Path(path).read_bytes() if Path(path).is_file() else b""

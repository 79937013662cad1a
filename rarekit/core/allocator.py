"""Keep freed arrays in the process, so that the next block does not fault its pages in again."""

import ctypes
import functools
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# The highest that glibc's own rule would raise its threshold to.
_LARGEST_REUSED = 32 * 2**20


@functools.cache
def reuse_freed_memory() -> None:
    """Set glibc's thresholds. Its threads start with low ones, and Dask pins its workers' lower."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_REUSED)

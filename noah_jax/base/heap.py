"""How a program of ours wants its memory managed. A library call leaves that to its caller."""

import ctypes
import platform

# The GNU C library's M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD, by their numbers.
_OPTIONS = {-8: 1, -4: 0, -1: 2**28}


def use_one_heap() -> None:
    """Else each thread keeps what it has freed, and each large array costs fresh pages. Call it before any thread."""
    if platform.libc_ver()[0] == "glibc":
        for option, value in _OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)

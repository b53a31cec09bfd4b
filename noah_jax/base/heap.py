"""How a program of ours wants its memory managed. A library call leaves that to its caller."""

import contextlib
import ctypes
import mmap
import platform

# The GNU C library's M_ARENA_MAX, M_MMAP_MAX and M_TRIM_THRESHOLD, by their numbers: one heap, which never shrinks.
_OPTIONS = {-8: 1, -4: 0, -1: -1}
# So much of the heap asks for huge pages. It costs no memory until it is used, and a run on a million nodes fits in it.
_HUGE_BYTES = 2**31


def use_one_heap() -> None:
    """Else each thread keeps what it has freed, and each large array costs fresh pages. Call it before any thread."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        for option, value in _OPTIONS.items():
            library.mallopt(option, value)
        _ask_for_huge_pages(library)


def _ask_for_huge_pages(library: ctypes.CDLL) -> None:
    """NumPy does so for its own arrays, but XLA does not. Rows that are far apart are then quicker to reach."""
    library.malloc.restype = ctypes.c_void_p
    if start := library.malloc(ctypes.c_size_t(_HUGE_BYTES)):
        with contextlib.suppress(AttributeError):  # a system without them
            first_page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
            library.madvise(first_page, ctypes.c_size_t(_HUGE_BYTES), mmap.MADV_HUGEPAGE)
        library.free(ctypes.c_void_p(start))

"""Tells glibc when to keep freed memory, and when to give it back. Elsewhere it does nothing."""

import ctypes
import sys
from typing import Any


def _of_glibc(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def keep_freed_memory() -> None:
    """Each batch frees arrays that the next allocates again. By default glibc returns them to the system."""
    trim_threshold, mmap_threshold, most_arenas = -1, -3, -8
    if set_option := _of_glibc("mallopt"):
        set_option(trim_threshold, 128 << 20)
        set_option(mmap_threshold, 32 << 20)
        set_option(most_arenas, 1)  # so that what one thread frees can serve another


def release_freed_memory() -> None:
    """Before Polars needs much, since it has an allocator of its own."""
    if trim := _of_glibc("malloc_trim"):
        trim(0)

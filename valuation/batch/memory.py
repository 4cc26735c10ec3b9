"""Tells glibc when to keep freed memory, and when to give it back. Elsewhere it does nothing."""

import ctypes
import sys
from typing import Any


def _of_glibc(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def keep_freed_memory() -> None:
    """Tells glibc to keep freed memory, which by default it returns to the system.

    Each batch frees arrays that the next batch allocates again.
    """
    trim_threshold, mmap_threshold, most_arenas = -1, -3, -8
    if set_option := _of_glibc("mallopt"):
        set_option(trim_threshold, 128 << 20)
        set_option(mmap_threshold, 32 << 20)
        set_option(most_arenas, 1)  # so that what one thread frees can serve another


def release_freed_memory() -> None:
    """Returns freed memory to the system.

    Call it before Polars needs much, since Polars has its own allocator.
    """
    if trim := _of_glibc("malloc_trim"):
        trim(0)

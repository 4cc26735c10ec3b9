"""The `kernel` and `inner` decorators.

Importing Numba and waking its cache takes longer than valuing millions of members. So Numba compiles a
kernel once, the machine code is kept on disk, and later processes load it without importing Numba.
Kernels are serial and run without the GIL; callers spread them over a thread pool.
"""

import contextlib
import ctypes
import functools
import os
import struct
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from kernels import arrays
from kernels.loader import machine_code
from kernels.loader.compiler import Compiler

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])

inner_functions: list[Callable[..., Any]] = []


def inner(function: F) -> F:
    """Mark a function that kernels call. It is compiled into them."""
    inner_functions.append(function)
    return function


class Kernel(Generic[P]):
    """A compiled function that Python calls. It fills arrays, allocates nothing and returns a count."""

    def __init__(self, function: Callable[P, int]) -> None:
        self.function = inner(function)
        self.parameters = [kind for name, kind in function.__annotations__.items() if name != "return"]
        self._entry: machine_code.Entry | None = None
        # By process: a lock that was held at a fork stays held in the child.
        self._locks: dict[int, threading.Lock] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> int:
        words: list[int] = []
        for value, kind in zip(args, self.parameters, strict=True):
            _pack(value, kind, words)
        result, error = ctypes.c_int64(), ctypes.c_void_p()
        packed = (ctypes.c_int64 * len(words))(*words)
        if self.load()(ctypes.byref(result), ctypes.byref(error), packed):
            raise RuntimeError(f"kernel {self.function.__name__} failed, most likely on an index check")
        return result.value

    def load(self, compiler: "Compiler | None" = None) -> machine_code.Entry:
        if self._entry is None:
            with self._locks.setdefault(os.getpid(), threading.Lock()), contextlib.closing(Compiler()) as own:
                build = functools.partial((compiler or own).compile, self.function)
                self._entry = self._entry or machine_code.load(self.function.__name__, build)
        return self._entry


kernel = Kernel


def load_together(kernels: Sequence[Kernel[...]], cores: int) -> None:
    """Load kernels ahead of their use, compiling on every core. Give the slowest first."""
    waiting = iter(kernels)

    def work(_core: int) -> None:
        with contextlib.closing(Compiler()) as compiler:
            for each in waiting:
                each.load(compiler)

    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(work, range(min(cores, len(kernels)))))


def _pack(value: Any, kind: Any, words: list[int]) -> None:
    """Flatten an argument to 64-bit words, in the order that `numba_build` reads them."""
    if kind is int:
        words.append(int(value))
    elif kind is float:
        words.append(struct.unpack("q", struct.pack("d", value))[0])
    elif layout := arrays.layout_of(kind):
        dtype, dimensions = layout
        if value.dtype != dtype or value.ndim != dimensions or not value.flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous {dimensions}-d {np.dtype(dtype)} array")
        words.append(value.ctypes.data)
        words.extend(value.shape)
    else:
        for field, field_kind in zip(value, kind.__annotations__.values(), strict=True):
            _pack(field, field_kind, words)

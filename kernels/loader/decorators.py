"""The `kernel` and `inner` decorators.

Importing Numba and waking its cache takes longer than valuing millions of members. So Numba compiles a
kernel once, the machine code is kept on disk, and later processes load it without importing Numba.
Where that cannot work, `plain_numba` takes over.
Kernels are serial and run without the GIL; callers spread them over a thread pool.
"""

import collections
import contextlib
import ctypes
import functools
import logging
import os
import struct
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, ParamSpec, TypeVar

from kernels import arrays
from kernels.loader import machine_code
from kernels.loader.compiler import Compiler

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])

_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
inner_functions: list[Callable[..., Any]] = []
_failures: list[Exception] = []  # of the loader


def inner(function: F) -> F:
    """Mark a function that kernels call. It is compiled into them."""
    inner_functions.append(function)
    return function


class Kernel(Generic[P]):
    """A compiled function that Python calls. It fills arrays, allocates nothing and returns a count."""

    def __init__(self, function: Callable[P, int]) -> None:
        self.function = inner(function)
        self.parameters = [kind for name, kind in function.__annotations__.items() if name != "return"]
        self._pack = _all_packer(self.parameters)
        self._run: Callable[..., int] | None = None
        # By process: a lock that was held at a fork stays held in the child.
        self._locks: dict[int, threading.Lock] = {}
        functools.update_wrapper(self, function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> int:
        return self.load()(*args)

    def _enter(self, code: machine_code.Code, *arguments: Any) -> int:
        """Calls the machine code with the arguments packed into words, and returns its result."""
        words = self._pack(arguments)
        result, error, entry = ctypes.c_int64(), ctypes.c_void_p(), _ENTRY(code.address)
        if entry(ctypes.byref(result), ctypes.byref(error), (ctypes.c_int64 * len(words))(*words)):
            raise RuntimeError(f"kernel {self.function.__name__} failed, most likely on an index check")
        return result.value

    def _loaded(self, compiler: Compiler) -> Callable[..., int]:
        """Returns the function that runs the kernel: by the loader, or if that fails, by plain Numba."""
        loader_error = None
        if not uses_plain_numba():
            try:
                build = functools.partial(compiler.compile, self.function)
                code = machine_code.Code(machine_code.cached(self.function.__name__, build))
                return functools.partial(self._enter, code)
            except Exception as error:
                loader_error = error
        from kernels.loader import plain_numba

        run = plain_numba.compiled(self.function, self.parameters, inner_functions)
        # Only now is it known that the fault was the loader's, and not the kernel's.
        if loader_error is not None:
            _note_failure(loader_error)
        return run

    def load(self, compiler: Compiler | None = None) -> Callable[..., int]:
        if self._run is None:
            with (
                self._locks.setdefault(os.getpid(), threading.Lock()),
                contextlib.closing(Compiler()) as spare,
            ):
                self._run = self._run or self._loaded(compiler or spare)
        return self._run


kernel = Kernel


def uses_plain_numba() -> bool:
    return bool(_failures or os.environ.get("VALUATION_PLAIN_NUMBA"))


def _note_failure(error: Exception) -> None:
    _failures.append(error)
    if _failures[0] is error:
        logging.getLogger("valuation").warning(
            "The kernel loader cannot work here (%s), so plain Numba is used. The figures are the same, but "
            "start-up is slower. Set VALUATION_PLAIN_NUMBA=1 to go to it at once.",
            (str(error).splitlines() or [type(error).__name__])[-1][:200],
            exc_info=error if os.environ.get("VALUATION_DEBUG") else None,
        )


def load_together(kernels: Sequence[Kernel[...]], cores: int) -> None:
    """Load kernels ahead of their use, compiling on every core. Give the slowest first."""
    waiting, compilers = iter(kernels), [Compiler() for _ in range(min(cores, len(kernels)))]

    def work(compiler: Compiler) -> None:
        with contextlib.closing(compiler):
            try:
                for next_kernel in waiting:
                    next_kernel.load(compiler)
            finally:
                # After a failure, the other threads should not compile the rest before it is reported.
                collections.deque(waiting, maxlen=0)

    with ThreadPoolExecutor(cores) as pool:
        try:
            list(pool.map(work, compilers))
        finally:
            for compiler in compilers:
                compiler.stop()


def _packer(kind: Any) -> Callable[[Any], Sequence[int]]:
    """Returns a function that flattens an argument to 64-bit words, in the order that `numba_build` reads."""
    if kind is int:
        return lambda value: (int(value),)
    if kind is float:
        return lambda value: struct.unpack("q", struct.pack("d", value))
    if layout := arrays.layout_of(kind):
        return lambda value: (arrays.address(value, layout), *value.shape)
    return _all_packer(kind.__annotations__.values())


def _all_packer(kinds: Iterable[Any]) -> Callable[[Any], Sequence[int]]:
    packers = [*map(_packer, kinds)]
    return lambda values: [word for pack, value in zip(packers, values, strict=True) for word in pack(value)]

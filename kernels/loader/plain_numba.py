"""Runs the kernels through Numba's public interface, where the loader cannot work.

It starts more slowly, and gives the same figures.
"""

import ctypes
import functools
import os
import platform
import re
import textwrap
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from kernels import arrays
from kernels.loader import cache
from kernels.loader.numba_types import numba_type

# No kernel allocates, and counting references to their many arrays would take most of the time.
_OPTIONS = {"error_model": "numpy", "_nrt": False}
_compiling = threading.Lock()
_REASON_LENGTH = 160


def _as_numba_takes(value: Any, kind: Any) -> Any:
    if kind in (int, float):
        return kind(value)
    if not (layout := arrays.layout_of(kind)):
        return kind._make(map(_as_numba_takes, value, kind.__annotations__.values()))
    arrays.check(value, layout)
    if not value.flags.writeable:
        # A read-only array would be another type. Kernels do not write to those that they are given so.
        memory = (ctypes.c_char * value.nbytes).from_address(value.ctypes.data)
        value = np.ndarray(value.shape, value.dtype, memory)
    return value.view(np.ndarray) if layout[1] else value.view(np.ndarray).reshape(1)[0]


def _call(compiled: Any, kinds: Sequence[Any], *arguments: Any) -> int:
    try:
        return int(compiled(*map(_as_numba_takes, arguments, kinds)))
    except IndexError as error:
        raise RuntimeError(f"a kernel failed on an index check: {error}") from None


def _why_not_compiled(kernel_name: str, error: Exception) -> str:
    """Returns a short message for the user, with only the innermost cause from Numba's report.

    The whole report spells out every type in every caller.
    """
    report = re.sub(r"\x1b\[[\d;]*m", "", str(error) or type(error).__name__)
    innermost = re.split(r"Failed in \w+ mode pipeline.*", report)[-1].strip()
    reason = textwrap.shorten(innermost.partition("\n")[0], _REASON_LENGTH, placeholder=" ...")
    place = re.search(r'File "([^"]+)", line (\d+)', innermost)
    where = f" ({Path(place[1]).name}, line {place[2]})" if place else ""
    return (
        f"Numba {numba.__version__} cannot compile the kernel {kernel_name} on Python "
        f"{platform.python_version()}. The fault is not in your files.\n"
        f"Numba says: {reason}{where}\n"
        "Upgrade this package, or try another Python. To report the fault, set VALUATION_DEBUG=1, "
        "which prints Numba's whole message."
    )


def compiled(
    function: Callable[..., int], kinds: Sequence[Any], helpers: list[Callable[..., Any]]
) -> Callable[..., int]:
    """Returns the kernel as Numba compiles it.

    Numba's cache sees a change only in the kernel's own file. So it is given a folder that is named for all
    the sources.
    """
    with _compiling:
        while helpers:
            register_jitable(**_OPTIONS)(helpers.pop())
        folder, usual = cache.folder_for(f"numba-{numba.__version__}"), numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder or usual)
        try:
            dispatcher = numba.njit(nogil=True, cache=folder is not None, **_OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = usual
        try:
            return functools.partial(_call, dispatcher.compile(tuple(map(numba_type, kinds))), kinds)
        except Exception as error:  # on bytecode that it does not know, Numba may raise anything
            cause = error if os.environ.get("VALUATION_DEBUG") else None
            raise RuntimeError(_why_not_compiled(function.__name__, error)) from cause

"""Has Numba compile a kernel in another process."""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


class Compiler:
    """Numba in a process of its own, started on first use. Several can work at once."""

    def __init__(self) -> None:
        self._process: Any = None

    def compile(self, function: Callable[..., Any]) -> bytes:
        logging.getLogger("valuation").warning(
            "Compiling the kernel %s; later runs reuse it.", function.__name__
        )
        if self._process is None:
            path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
            command, pipe = [sys.executable, "-P", "-m", "kernels.loader.numba_build"], subprocess.PIPE
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, env={**os.environ, "PYTHONPATH": path}
            )
        try:
            self._process.stdin.write(f"{function.__module__} {function.__name__}\n".encode())
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise RuntimeError(f"kernel {function.__name__} did not compile; see standard error") from None

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()

"""Has Numba compile a kernel in another process."""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

CODE_FOLLOWS = b"\0machine code\n"  # after whatever else the process prints


class Compiler:
    """Numba in a process of its own, started on first use. Several can work at once."""

    def __init__(self) -> None:
        self._process: Any = None
        self._errors: Any = None
        self.stopped = False

    def _start(self) -> None:
        path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
        command, pipe = [sys.executable, "-P", "-m", "kernels.loader.numba_build"], subprocess.PIPE
        try:
            self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        except OSError:
            self._errors = Path(os.devnull).open("r+b")  # noqa: SIM115
        # In its own session, so that Ctrl-C is not taken for a failure to compile.
        self._process = subprocess.Popen(
            command,
            stdin=pipe,
            stdout=pipe,
            stderr=self._errors,
            env={**os.environ, "PYTHONPATH": path},
            start_new_session=True,
        )

    def compile(self, function: Callable[..., Any]) -> bytes:
        if self._process is None:
            self._start()
        logging.getLogger("valuation").warning(
            "Compiling the kernel %s; later runs reuse it.", function.__name__
        )
        with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
            self._process.stdin.write(f"{function.__module__} {function.__name__}\n".encode())
            self._process.stdin.flush()
            if not self.stopped and any(line.endswith(CODE_FOLLOWS) for line in self._process.stdout):
                return pickle.load(self._process.stdout)
        if self.stopped:
            raise KeyboardInterrupt
        self._errors.seek(0)
        raise RuntimeError(
            self._errors.read().decode(errors="replace").strip() or "the compiler's process ended"
        )

    def stop(self) -> None:
        """Kills the process, so that `compile` raises KeyboardInterrupt. Any thread may call it."""
        self.stopped = True
        if self._process is not None:
            self._process.kill()

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.communicate()
            self._errors.close()

"""Keeps the public functions working after `fork`.

Polars' threads do not survive a fork, and a child that uses them waits for ever. So in a forked child each
call runs in a fresh process.
"""

import functools
import io
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from valuation import termination

P = ParamSpec("P")
R = TypeVar("R")
_ANSWER = b"\0answer\0"  # separates the answer from whatever else the process prints
_threads_lost = False


def _note_fork() -> None:
    global _threads_lost
    _threads_lost = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class _Sender(pickle.Pickler):
    """Pickles a Polars frame through Arrow, since Polars' own pickling may need the lost threads."""

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, sys.modules["polars"].DataFrame):
            return NotImplemented
        import pyarrow

        return type(value), (pyarrow.table({column.name: pyarrow.chunked_array(column) for column in value}),)


def _in_fresh_process(function: Callable[..., R], args: Sequence[Any], kwargs: Mapping[str, Any]) -> R:
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    command = [sys.executable, "-P", "-c", "from valuation import forks; forks.serve()"]
    _Sender(request := io.BytesIO()).dump((function, args, kwargs))
    pipe, environment = subprocess.PIPE, {**os.environ, "PYTHONPATH": path}
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment) as process:
        try:
            output, _ = process.communicate(request.getvalue())
        except BaseException:
            process.terminate()  # and not a kill, so that it can remove its temporary files
            process.communicate()
            raise
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    result, error = pickle.loads(output.partition(_ANSWER)[2])
    if error is not None:
        raise error
    return result


def safe_after_fork(function: Callable[P, R]) -> Callable[P, R]:
    """Wraps a public function so that, in a forked child, each call runs in a fresh process.

    The call also removes its temporary files if the process is told to end.
    """

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        with termination.cleaning_up_on_signal():
            return _in_fresh_process(call, args, kwargs) if _threads_lost else function(*args, **kwargs)

    return call


def serve() -> None:
    """Runs in the fresh process: reads one call from standard input, and writes its result or its error."""
    function, args, kwargs = pickle.load(sys.stdin.buffer)
    answer: tuple[object, Exception | None]
    try:
        answer = function(*args, **kwargs), None
    except Exception as error:
        answer = None, error
    sys.stdout.flush()
    sys.stdout.buffer.write(_ANSWER + pickle.dumps(answer))

"""Sets up the command line's process, and turns its failures into messages and exit statuses."""

import gc
import logging
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

from inputs.errors import Failure, InputError, entries_of, error_entry
from valuation import termination
from valuation.batch.executors import usable_cores
from valuation.batch.memory import keep_freed_memory
from valuation.cli import console

_interrupted = False


def _interrupt(*_signal: Any) -> None:
    """Handles Ctrl-C: records it, and raises KeyboardInterrupt.

    It is recorded because a library may swallow the exception, or turn it into an error of its own.
    """
    global _interrupted
    _interrupted = True
    sys.unraisablehook = lambda _: None
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise KeyboardInterrupt


def _set_up() -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt)
    # NumPy's BLAS is never used here, and its idle threads would spin on the cores that are needed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # PyArrow knows of no CPU quota, and reads a CSV file further ahead for each core that it counts.
    os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))
    # The imports make many objects and no garbage; collecting during them is a tenth of start-up.
    gc.set_threshold(200_000)
    keep_freed_memory()
    # Threads hold the interpreter only between array calls, so one that is waiting should not wait long.
    sys.setswitchinterval(0.0005)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
        getattr(sys, name).reconfigure(errors="backslashreplace")
    if not os.environ.get("VALUATION_DEBUG"):
        # Other libraries' remarks are not for our users.
        warnings.simplefilter("ignore")
        logging.lastResort = logging.NullHandler()
        if "cluster" not in sys.argv[1:2]:
            logging.getLogger().addHandler(logging.NullHandler())  # or Dask would add a handler of its own
    console.start_log()


def _status_of(error: BaseException) -> int:
    """Reports the error to the user, and returns the exit status for it."""
    from outputs.errors import MixedSet
    from outputs.terminal import printable

    if isinstance(error, InputError):
        console.log.error(printable(str(error)))
        console.fail(error.status, str(error), entries_of(error))
        return error.status
    cause = str(error) if isinstance(error, Failure) else f"{type(error).__name__}: {error}"
    if isinstance(error, MemoryError):
        cause += " Lower --workers or --batch-size, or value fewer scenarios or classes in one run."
    is_mixed = isinstance(error, MixedSet)
    message = (
        f"Failed while publishing. {error}" if is_mixed else f"Failed, and nothing was published. {cause}"
    )
    console.log.error("%s", printable(message), exc_info=bool(os.environ.get("VALUATION_DEBUG")))
    console.fail(1, message, [error_entry("mixed set" if is_mixed else "failure", message)])
    return 1


def run() -> None:
    _set_up()
    try:
        from valuation.cli.app import app

        with termination.cleaning_up_on_signal():
            app(prog_name="valuation")
    except (SystemExit, KeyboardInterrupt):
        raise
    except BaseException as error:
        if _interrupted:
            raise KeyboardInterrupt from None
        sys.exit(_status_of(error))
    finally:
        gc.freeze()
        requests = sys.modules.get("inputs.files.store_requests")
        if _interrupted and requests and requests.are_any_running():
            os._exit(128 + signal.SIGINT)  # at exit, PyArrow would wait for a store that does not answer
        if signal.getsignal(signal.SIGINT) is _interrupt:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # the work is over, so the status stands

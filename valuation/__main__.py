"""Starts the command line, and turns its failures into messages and exit statuses."""

import ctypes
import gc
import logging
import os
import sys
import warnings

from inputs.errors import InputError


def keep_freed_memory() -> None:
    """Each batch frees arrays that the next allocates again. By default glibc returns them to the system."""
    trim_threshold, mmap_threshold, most_arenas = -1, -3, -8
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(trim_threshold, 128 << 20)
        set_option(mmap_threshold, 32 << 20)
        set_option(most_arenas, 1)  # so that what one thread frees can serve another


def main() -> None:
    # NumPy's BLAS is never used here, and its idle threads would spin on the cores that are.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports make many objects and no garbage; collecting during them is a tenth of start-up.
    gc.set_threshold(200_000)
    keep_freed_memory()
    # Threads hold the interpreter only between array calls, so one that is waiting should not wait long.
    sys.setswitchinterval(0.0005)
    from outputs.terminal import printable
    from valuation.cli import app

    if not os.environ.get("VALUATION_DEBUG"):
        # Other libraries' remarks are not for our users.
        warnings.simplefilter("ignore")
        logging.lastResort = logging.NullHandler()
    log = logging.getLogger("valuation")
    log.addHandler(logging.StreamHandler(sys.stderr))
    log.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="valuation")
    except InputError as error:
        log.error(printable(str(error)))
        sys.exit(2)
    except Exception as error:
        cause = printable(f"{type(error).__name__}: {error}")
        log.error(
            "Failed, and nothing was published. %s", cause, exc_info=bool(os.environ.get("VALUATION_DEBUG"))
        )
        sys.exit(1)
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()

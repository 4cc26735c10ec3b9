"""Prints the seconds that the general sum takes in a run on one thread, and the run's totals.

It is run as a script, on this checkout or on the release that `against_release` unpacks.
"""

import importlib
import sys
import time
from typing import Any

import valuation
from valuation.batch.memory import keep_freed_memory


def main() -> None:
    keep_freed_memory()
    owner: Any = importlib.import_module("valuation.pricing.engine").Engine
    name, seconds = "_add_up", [0.0]
    if not hasattr(owner, name):
        # In the release the sum is one kernel. Here it is several, so the Python between them is timed too.
        owner, name = importlib.import_module("kernels.general_sum"), "add_up"
    add_up = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        found = add_up(*arguments)
        seconds[0] += time.perf_counter() - started
        return found

    timed.load = getattr(add_up, "load", None)  # type: ignore[attr-defined]
    setattr(owner, name, timed)
    totals = valuation.value(*sys.argv[1:3], workers=1).record["totals"]
    print(seconds[0], totals["pvfb"], totals["nc"], totals["al"], file=sys.stderr)


if __name__ == "__main__":
    main()

"""Prints the seconds that the general sum takes in a run on one thread, and the run's totals.

That includes reading each member's columns, storing the results and collecting the cash flows. It leaves out
sorting members into blocks and finding their annuities.

It is run as a script, on this checkout or on the release that `against_release` unpacks.
"""

import importlib
import sys
import time
from typing import Any

import valuation
from valuation.batch.memory import keep_freed_memory


def _time(owner: Any, name: str, seconds: list[float]) -> None:
    function = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        found = function(*arguments)
        seconds.append(time.perf_counter() - started)
        return found

    timed.load = getattr(function, "load", None)  # type: ignore[attr-defined]
    setattr(owner, name, timed)


def main() -> None:
    keep_freed_memory()
    (members, plan), seconds = sys.argv[1:], list[float]()
    valuation.value(members, plan, workers=1)  # to load the kernels, and to touch the memory
    engine = importlib.import_module("valuation.pricing.engine")
    if hasattr(engine, "general_sum"):
        # In the release, one kernel reads the rows, walks the careers and stores the results.
        _time(engine.general_sum, "add_up", seconds)
    else:
        _time(engine.Engine, "_add_up", seconds)
        _time(engine.blocks, "unsort", seconds)
    totals = valuation.value(members, plan, workers=1).record["totals"]
    print(sum(seconds), totals["pvfb"], totals["nc"], totals["al"], file=sys.stderr)


if __name__ == "__main__":
    main()

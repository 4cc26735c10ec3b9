"""Finds the folder of a result that a Python program holds, and writes one if it was never published."""

import json
from pathlib import Path

from inputs.errors import InputError
from inputs.files.scratch import folder_for
from outputs import parquet, stores
from valuation.result import Check, Frames, Result


def folder_of(result: Frames) -> str | Path:
    """Returns the result's folder. If it has none, this writes a temporary one.

    The temporary folder lasts until the public call ends.
    """
    if result._folder is not None:
        return result._folder
    if isinstance(result, Check) or (isinstance(result, Result) and result._tables is None):
        raise InputError(
            f"This {type(result).__name__} is not a whole set of results. "
            "Give one that value() or project() returned."
        )
    folder = folder_for(result)
    for name in result._frames:
        parquet.write(folder / f"{name}.parquet", result._frame(name), result._run_id)
    if isinstance(result, Result):
        for name, content in (("tables.json", result._tables), ("run.json", result.record)):
            (folder / name).write_text(
                json.dumps(stores.stamped(content or {}, result._run_id)), encoding="utf-8"
            )
    return folder


def name_of(result: Frames) -> str:
    """Returns the name by which a message refers to the result."""
    if result._folder is not None:
        return result._folder
    return (
        f"The result at {result.record['valuation_date']}"
        if isinstance(result, Result)
        else f"The {type(result).__name__}"
    )

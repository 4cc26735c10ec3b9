"""A folder of results: the names of the engine's files, and the run that each file belongs to."""

import contextlib
import json
from pathlib import Path
from typing import Any

from outputs import parquet, workbook
from outputs.places import AnyPlace, Place

FRAMES = (
    "members",
    "summary",
    "commutation",
    "ages",
    "benefits",
    "schedule",
    "cash_flows",
    "scenarios",
    "funding",
    "funding_payments",
    "ias19",
    "ias19_groups",
    "ias19_programmes",
    "rejects",
    "member_terms",
    "exits",
    "exit_terms",
    "projection",
    "projection_paths",
    "movement",
    "movement_members",
    "movement_statuses",
    "movement_causes",
    "movement_ias19",
    "movement_surplus",
    "movement_notes",
    "disclosure",
    "disclosure_details",
    "disclosure_groups",
    "disclosure_programmes",
    "disclosure_members",
    "disclosure_notes",
    "history",
    "experience",
    "experience_summary",
    "experience_notes",
)
NAMES = (*(f"{name}.parquet" for name in FRAMES), "tables.json", "run.json")
_NEEDED = ("members.parquet", "member_terms.parquet", "summary.parquet", "tables.json", "run.json")
REPORTS = ("report.html", "report.xlsx")
PRIVATE = ".valuation"
SUFFIX = ".data"  # on a draft's files, so that no glob takes them for results


def link_for(name: str) -> Path:
    return Path(PRIVATE, "current", name + SUFFIX)


def is_link(path: Place) -> bool:
    """Returns whether this path is the engine's link to a file of a hidden set.

    Such links exist during publishing, after a run was killed, and in the first release's folders.
    """
    return isinstance(path, Path) and path.is_symlink() and path.readlink() == link_for(path.name)


def is_ours(path: Place) -> bool:
    """Returns whether this engine wrote the file."""
    if path.is_symlink():
        return is_link(path)
    if path.suffix == ".parquet":
        return parquet.is_ours(path)
    if path.suffix == ".xlsx":
        return workbook.is_ours(path)
    with contextlib.suppress(OSError), path.open("rb") as file:
        head = file.read(200)
        return all(word.encode() in head for pair in parquet.MARK.items() for word in pair)
    return False


def published(folder: AnyPlace) -> dict[str, AnyPlace]:
    """Returns the path of each result file in the folder, by name.

    A file that the engine did not write is left out, unless no set can do without a file of that name.
    """
    paths: dict[str, Any] = {name: folder / name for name in NAMES}
    return {
        name: path for name, path in paths.items() if path.exists() and (name in _NEEDED or is_ours(path))
    }


def run_ids(path: Place) -> set[str | None]:
    """Returns the run ids in a result file. The first release's files have the id None.

    There is only one id, unless the path is a folder of parts from different runs.
    """
    if path.suffix != ".json":
        return {parquet.metadata(part).get(parquet.RUN_ID) for part in parquet.parts(path)}
    content = json.loads(path.read_bytes())
    return {content.get(parquet.RUN_ID) if isinstance(content, dict) else None}

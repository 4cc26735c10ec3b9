"""Runs the examples of a page in order, as a reader would, in a folder of their own.

docs/development/manual.md says what each kind of block means.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from docs.tools.pages import ROOT, Block, blocks

RUNNABLE = ("sh", "python", "sql")
# Whether these lines of the log appear depends on the cache and on the machine's speed.
_CHANCE_LINES = re.compile(r"^(Compiling .*|\w+ing: .*, after \d+ s\.)\n", re.MULTILINE)


class ExampleFailed(Exception):
    pass


def _run_shell(block: Block) -> str:
    """Returns standard output and standard error together. A `cd` holds for the later blocks too."""
    variables = {name: value for name, value in os.environ.items() if name != "COLUMNS"}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    variables["PYTHONUNBUFFERED"] = "1"  # so that the two streams come in the order that a terminal shows
    done = subprocess.run(
        ["bash", "-ec", 'trap \'printf "\\0%s" "$PWD"\' EXIT\n' + block.text],
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        check=False,
    )
    printed, _, folder = done.stdout.rpartition("\0")
    if done.returncode != int(block.options.get("status", 0)):
        raise ExampleFailed(f"The block at line {block.line} ended with status {done.returncode}:\n{printed}")
    os.chdir(folder)
    return _CHANCE_LINES.sub("", printed)


def _run_python(block: Block, variables: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block.text, variables)
    return printed.getvalue()


def _run_sql(block: Block) -> str:
    """Returns DuckDB's answer as a plain table, since its own boxes differ between its versions."""
    with duckdb.connect() as database:
        answer = database.sql(block.text)
        rows = [
            answer.columns,
            *(["NULL" if cell is None else str(cell) for cell in row] for row in answer.fetchall()),
        ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.rjust, row, widths)) + "\n" for row in rows)


def _save(block: Block) -> None:
    mode, name = ("w", block.options["file"]) if "file" in block.options else ("a", block.options["append"])
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    with Path(name).open(mode, encoding="utf-8") as file:
        file.write(block.text if mode == "w" else "\n" + block.text)


def is_file(block: Block) -> bool:
    return "file" in block.options or "append" in block.options


def is_run(block: Block) -> bool:
    return block.language in RUNNABLE and not is_file(block)


def outputs(page: Path, folder: Path) -> Iterator[tuple[Block, str]]:
    """Yields each block that is run with what it printed, and each `text` block with what it should show."""
    shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("results"))
    variables: dict[str, Any] = {}
    printed = ""
    with contextlib.chdir(folder):
        for block in blocks(page):
            if is_file(block):
                _save(block)
                continue
            if block.language == "sh":
                printed = _run_shell(block)
            elif block.language == "python":
                printed = _run_python(block, variables)
            elif block.language == "sql":
                printed = _run_sql(block)
            elif block.language != "text":
                continue
            yield block, printed

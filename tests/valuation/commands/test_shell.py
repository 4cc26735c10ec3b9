"""What a person gets in a shell: help, completion, and tables that fit."""

import fcntl
import os
import pty
import re
import shlex
import struct
import subprocess
import sys
import termios
from pathlib import Path

import polars as pl
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from outputs import terminal
from tests.support import COMMAND, cli, fund, saved, whole_plan
from valuation.cli.app import app

GROUP = typer.main.get_command(app)


@pytest.mark.parametrize("name", GROUP.commands)
def test_help_has_the_whole_summary_and_an_example_that_parses(name):
    command = GROUP.commands[name]
    overview, command_help = (CliRunner().invoke(app, [*words, "-h"]).output for words in ([], [name]))
    assert " ".join(command.callback.__doc__.split()) in " ".join(overview.split())
    program, named, *arguments = shlex.split(command_help.partition("Example:")[2].partition(">")[0])
    assert (program, named) == ("valuation", name)
    assert command.make_context(name, [*arguments, "--json", "--quiet"]).params["_json"]


def test_completion_in_bash():
    script = cli(
        "--show-completion", "bash", env={"_TYPER_COMPLETE_TEST_DISABLE_SHELL_DETECTION": "1"}
    ).stdout
    wanted = {
        "comp": "compare compile",
        "run --sk": "--skip-bad-rows",
        "init x --template sev": "severance severance-pp35",
        "run --set assumptions.inte": "assumptions.interest=",
    }
    for typed in wanted:
        script += f"\nCOMP_WORDS=(valuation {typed}); COMP_CWORD={len(typed.split())}"
        script += '\n_valuation_completion valuation; echo "${COMPREPLY[@]}"'
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    completed = subprocess.check_output(["bash", "-ec", script], env=os.environ | {"PATH": path}, text=True)
    assert completed.splitlines() == [*wanted.values()]


def in_terminal(arguments, columns):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    shown = b""
    with subprocess.Popen([*COMMAND, *arguments], stdout=theirs, env=os.environ.copy()) as process:
        os.close(theirs)
        try:
            while data := os.read(ours, 1 << 16):
                shown += data
        except OSError:  # which is how Linux says that the other end has closed
            pass
    os.close(ours)
    assert process.returncode == 0
    return shown.decode()


@pytest.mark.parametrize("command", [["explain", "--member", "m0"], ["check"]])
def test_a_command_fits_the_terminal_and_loses_no_figure(tmp_path, command):
    arguments = [*command, *saved(tmp_path, fund(10), whole_plan())]
    narrow, wide = in_terminal(arguments, 60), cli(*arguments).stdout
    assert max(map(len, narrow.splitlines())) <= 60 < max(map(len, wide.splitlines()))
    figures = re.compile(r"(?<= )[\d,]+[.,]\d+")
    assert {*figures.findall(wide)} <= {*re.findall(r"[\d,]+[.,]\d+", narrow)}


@given(
    st.lists(st.integers(0, 10**15) | st.text("ab ", max_size=90), min_size=1, max_size=15),
    st.integers(1, 4),
    st.integers(40, 200),
)
def test_any_table_fits_and_keeps_its_numbers_and_letters(cells, keys, room):
    frame = pl.DataFrame({f"c{place}": [cell] for place, cell in enumerate(cells)})
    text = terminal.as_text([terminal.Table(frame, keys=keys)], room)
    assert max(map(len, text.splitlines())) <= room
    assert {*frame.columns, *(f"{cell:,}" for cell in cells if isinstance(cell, int))} <= {*text.split()}
    assert text.count("a") >= str(cells).count("a")

"""Running in a batch container, from threads, after a fork, and with or without a terminal."""

import multiprocessing
import os
import pty
import subprocess
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

import valuation
from tests.support import COMMAND, cli, config, fund, refusal, saved, whole_plan


def liability(interest):
    return valuation.value(fund(300), whole_plan(assumptions={"interest": interest})).members["al"].to_list()


def test_the_same_inputs_give_identical_files(tmp_path):
    settings = whole_plan(
        output={"group_by": ["unit"], "cash_flows": True}, funding={"method": "fil", "assets": 1e9}
    )
    arguments = saved(tmp_path, fund(3000), settings)
    for workers in (1, 4):
        cli("run", *arguments, "--out", tmp_path / f"{workers}", "--workers", workers, "--batch-size", 400)
    for path in (tmp_path / "1").glob("[a-z]*"):
        assert path.read_bytes() == (tmp_path / "4" / path.name).read_bytes(), path.name


def test_from_several_threads():
    rates = [0.04, 0.05, 0.06, 0.07] * 2
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(liability, rates)) == list(map(liability, rates))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_after_fork():
    members = pl.concat(fund(3000).iter_slices(500), rechunk=False)

    def work():
        return valuation.value(members, whole_plan()).members["al"].to_list(), refusal(members, {})

    expected, context = work(), multiprocessing.get_context("fork")
    answers = context.Queue()
    context.Process(target=lambda: answers.put(work()), daemon=True).start()
    assert answers.get(timeout=90) == expected


def test_without_a_terminal_logs_are_plain_lines(tmp_path):
    done = cli("run", *saved(tmp_path, fund(6000)), "--out", tmp_path / "out", "--batch-size", 20)
    assert done.stderr == f"Valued 6,000 rows at 2026-12-31. The results are in {tmp_path / 'out'}.\n"
    assert "\x1b" not in done.stdout


def test_with_a_terminal_a_long_run_shows_progress(tmp_path):
    screen, terminal = pty.openpty()
    arguments = [
        *COMMAND,
        "run",
        *saved(tmp_path, fund(10_000), config()),
        "--out",
        tmp_path / "out",
        "--batch-size",
        "5",
    ]
    with subprocess.Popen(arguments, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while b"%" not in shown:
            shown += os.read(screen, 1000)
        process.kill()
    assert b"Valuing" in shown

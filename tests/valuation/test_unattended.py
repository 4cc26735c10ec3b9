"""Running in a batch container, from threads, after a fork, and with or without a terminal."""

import multiprocessing
import os
import pty
import resource
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

import valuation
from tests.support import COMMAND, census, cli, config, fund, refusal, saved, whole_plan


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


def test_a_full_disk_while_text_is_converted_is_not_the_inputs_fault(tmp_path):
    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    fund(5000).write_csv(tmp_path / "a.csv")
    done = cli(
        "run",
        tmp_path / "a.csv",
        *saved(tmp_path)[1:],
        "--out",
        tmp_path / "out",
        status=1,
        preexec_fn=fill_the_disk,
    )
    assert "File too large" in done.stderr
    explain = ("explain", *saved(tmp_path, census({"age": 20, "service": 0}), whole_plan()), "--member", "m0")
    cli(*explain, "--out", tmp_path / "a.xlsx", status=1, preexec_fn=fill_the_disk)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "census.parquet", "valuation.toml"]


@pytest.mark.parametrize("redirection", [">&-", "> /dev/full", "| true"])
def test_a_closed_output_does_not_undo_the_run(tmp_path, redirection):
    command = shlex.join(map(str, [*COMMAND, "run", *saved(tmp_path), "--out", tmp_path / "out"]))
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"{command} {redirection}"],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stderr.splitlines()[-1][:12]) == (0, "Valued 1 row")


@pytest.mark.parametrize("moment", ["typer", "numpy._core", "polars.io", "pydantic_core", "writing"])
def test_ctrl_c_gives_no_traceback(tmp_path, moment):
    script = """
import os, signal, sys
from valuation.__main__ import main
wanted = [sys.argv.pop(1)]
def interrupt(event, arguments):
    if wanted and (event, str(arguments[0])[-11:]) in (("import", wanted[0][-11:]), ("open", "s.json.data")):
        wanted.pop()
        os.kill(os.getpid(), signal.SIGINT)
sys.addaudithook(lambda event, arguments: arguments and interrupt(event, arguments))
main()
"""
    arguments = [sys.executable, "-c", script, moment, "run", *saved(tmp_path), "--out", tmp_path / "out"]
    done = subprocess.run(
        arguments,
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stderr.strip(), (tmp_path / "out").exists()) == (130, "", False)


@pytest.mark.parametrize("name", ["inputs", "kernels"])
def test_a_users_module_that_hides_ours(tmp_path, name):
    (tmp_path / f"{name}.py").write_text("raise SystemExit('mine ran')")
    assert f"{name}.py hides the package {name}" in cli("--version", status=1, cwd=tmp_path).stderr
    done = subprocess.run(
        [sys.executable, "-c", "import valuation"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert "ImportError" in done.stderr and "Rename it" in done.stderr

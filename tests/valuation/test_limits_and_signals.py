"""Input that is too large, a census that changes under a run, and a run that is told to end."""

import functools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest

import valuation
from inputs.census.reader import Census
from tests.inputs.census.workbooks import Sheet, saved_as
from tests.support import COMMAND, ROOT, census, cli, close, config, fund, refusal, saved
from valuation.pricing import annuities

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's limits and signals")
_BYTES, _PROCESSOR_SECONDS = 3 << 30, 60


def capped(*arguments, status):
    """Runs a command with caps on memory and processor time, and returns its error output.

    The caps are far above what is needed, and far below what these inputs could take.
    """
    import resource

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (_BYTES, _BYTES))
        resource.setrlimit(resource.RLIMIT_CPU, (_PROCESSOR_SECONDS, _PROCESSOR_SECONDS))

    few_threads = {"POLARS_MAX_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = cli(*arguments, "--workers", 1, status=status, preexec_fn=cap, env=few_threads)
    assert len(done.stderr) < 3000
    return done.stderr


def large_status(benefits, scenarios=50):
    members = census(*({"joint_id": "j", "age": 30 + 0.37 * life} for life in range(50)))
    pensions = [
        {
            "name": f"b{number}",
            "amount": "pay",
            "guarantee_years": number % 50,
            "pension_increase": number / 1000,
        }
        for number in range(benefits)
    ]
    changes = [{"name": f"s{number}", "interest_change": (number + 1) / 1e4} for number in range(scenarios)]
    return members, config(*pensions, scenarios=changes)


@on_linux
def test_fifty_lives_fifty_scenarios_and_twenty_benefits_are_valued(tmp_path):
    capped("run", *saved(tmp_path, *large_status(20)), "--out", tmp_path / "out", status=0)
    assert len(pl.read_parquet(tmp_path / "out" / "members.parquet")) == 50


def test_a_status_that_no_block_can_hold_is_refused():
    assert "Value the scenarios in several runs" in refusal(*large_status(100))


def test_no_figure_depends_on_the_size_of_a_block(monkeypatch):
    members = fund(600, whole_ages=True)
    usual = valuation.value(members, config()).members
    monkeypatch.setattr(annuities, "_BLOCK_BYTES", 1)
    assert valuation.value(members, config()).members.equals(usual)


def wide_table(path):
    pl.DataFrame({"age": range(110), **{f"c{number}": 0.01 for number in range(5000)}}).write_csv(path)
    return {"assumptions": {"mortality": path.name}}


def many_tables(path):
    path.write_text("age,q\n1,0.1\n2,0.1\n" * 5000)
    return {"assumptions": {"mortality": path.name}}


def many_bands(path):
    path.write_text("age,service,q\n" + "".join(f"1-120,{number},0.1\n" for number in range(90_000)))
    return {"assumptions": {"withdrawal": path.name}}


def scattered_table(path):
    saved_as(path.with_suffix(".xlsx"), Data=Sheet([], [(step, step, 1) for step in range(7000)]))
    return {"assumptions": {"mortality": path.with_suffix(".xlsx").name}}


def many_paths(path):
    pl.DataFrame({"path": np.arange(200_001), "year": 1, "return": 0.05}).write_parquet(path)
    return {"projection": {"years": 1, "paths_file": path.name}}


def many_classes_and_scenarios(_path):
    cases = {str(number): {"by_service": {"0": number / 1e4, "5": 0.02}} for number in range(1000)}
    changes = [{"name": f"s{number}", "withdrawal_multiplier": number / 100} for number in range(50)]
    return {"assumptions": {"withdrawal": {"by": "member_id", "cases": cases}}, "scenarios": changes}


def many_returns(_path):
    return {"projection": {"returns": [0.05] * 200}}


@on_linux
@pytest.mark.parametrize(
    "write",
    [
        wide_table,
        many_tables,
        many_bands,
        scattered_table,
        many_paths,
        many_classes_and_scenarios,
        many_returns,
    ],
)
def test_input_past_a_limit_gets_a_short_refusal_that_names_it(write, tmp_path):
    settings = config(**{"funding": {"assets": 0}, "projection": {"years": 1}} | write(tmp_path / "table"))
    assert "limit" in capped(
        "project", *saved(tmp_path, settings=settings), "--out", tmp_path / "out", status=2
    )


def test_returns_beyond_the_years_are_harmless():
    settings = config(funding={"assets": 0}, projection={"years": 2, "returns": [0.05] * 200})
    assert len(valuation.project(census(), settings).projection) == 3


def test_a_named_column_of_a_wide_table_is_read(tmp_path):
    pl.DataFrame({"age": range(70), **{f"c{number}": number / 1e4 for number in range(1001)}}).write_csv(
        tmp_path / "t"
    )
    tables = ({"file": str(tmp_path / "t"), "column": "c999"}, 0.0999)
    ours, plain = (
        valuation.value(census(), config(assumptions={"withdrawal": table})).members for table in tables
    )
    assert [*ours["al"]] == close(plain["al"])


@pytest.mark.parametrize("moment", ["use", "read"])
@pytest.mark.parametrize(
    "overwrite",
    [
        fund(50).write_parquet,
        pl.DataFrame({"a": 1}).write_parquet,
        lambda path: path.write_bytes(b""),
        os.remove,
    ],
    ids=["shorter", "other columns", "empty", "removed"],
)
def test_a_census_that_changes_under_a_run_is_named(overwrite, moment, tmp_path, monkeypatch):
    path, usual = saved(tmp_path, fund(300))[0], getattr(Census, moment)
    once = functools.cache(lambda: overwrite(path))
    monkeypatch.setattr(Census, moment, lambda *arguments: (once(), usual(*arguments))[1])
    assert "changed while it was being read" in refusal(path, config(), out=tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


@on_linux
@pytest.mark.parametrize("caller", ["check", "run", "init", "python"])
def test_sigterm_leaves_no_members_data(caller, tmp_path):
    arguments, temporary = saved(tmp_path)[1:], tmp_path / "temporary"
    command = {
        "check": [*COMMAND, "check", "-", *arguments],
        "run": [*COMMAND, "run", "-", *arguments, "--out", temporary / "out"],
        "init": [*COMMAND, "init", tmp_path / "new", "--census", "-"],
        "python": [
            sys.executable,
            "-c",
            "import sys, valuation; valuation.value('-', sys.argv[1])",
            arguments[1],
        ],
    }[caller]
    temporary.mkdir()
    environment = {**os.environ, "TMPDIR": str(temporary)}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, env=environment, cwd=ROOT
    ) as process:
        # The pipe stays open, so the run waits with a part of the census copied.
        process.stdin.write(fund(20_000).write_csv().encode())
        while not any(path.stat().st_size for path in temporary.rglob("census")):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(signal.SIGTERM)
        assert (process.wait(60), process.stderr.read()) == (-signal.SIGTERM, b"")
    assert [path for path in temporary.rglob("*") if path.is_file()] == []


def test_a_callers_own_handler_is_left_alone():
    for handler in (signal.SIG_IGN, lambda *_: None, signal.SIG_DFL):
        before = signal.signal(signal.SIGTERM, handler)
        valuation.annuity(0.1, 0.05, 60)
        assert signal.signal(signal.SIGTERM, before) == handler
